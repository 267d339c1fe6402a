//! `Policy::switch` is only a quicker way to charge, enqueue and pick.

use quantime_policies::{Cause, ClassId, JobId, JobState, Nanos, parse};

#[test]
fn those_that_override_it_pick_the_same_either_way() {
    for name in ["auto:guard=1ms", "auto:goal=p99:guard=1ms", "srpt:guard=1ms", "plcfs:guard=1ms"] {
        assert_same_picks(name);
    }
}

fn assert_same_picks(name: &str) {
    let [mut quick, mut plain] = [name; 2].map(|name| parse(name).unwrap());
    let mut jobs = Vec::from_iter((0..20).map(|id| JobState::new(JobId::new(id), id.into())));
    let turns = [&mut quick, &mut plain].map(|policy| {
        policy.class_added(ClassId::DEFAULT, "default");
        jobs.iter().for_each(|job| policy.enqueue(job, Cause::Arrived));
        policy.pick(Nanos::ZERO)
    });
    let (mut turn, mut repeats) = (turns[0].unwrap(), 0);
    for step in 0..200_000_u64 {
        let (job, ran) = (&mut jobs[turn.job().index()], Nanos::new(step * 7_919 % 900));
        job.age += ran;
        plain.charge(job, ran);
        // Ends give the ranks a shape in which age can make a job better.
        if job.age > Nanos::from_micros(if job.id.index() < 15 { 30 } else { 3_000 }) {
            quick.charge(job, ran);
            for policy in [&mut quick, &mut plain] {
                policy.left(job);
                policy.enqueue(&JobState::new(job.id, 20 + step), Cause::Arrived);
            }
            *job = JobState::new(job.id, 20 + step);
            turn = quick.pick(Nanos::ZERO).unwrap();
        } else {
            plain.enqueue(job, Cause::Yielded);
            turn = quick.switch(job, ran, Cause::Yielded, Nanos::ZERO).unwrap();
            repeats += u32::from(turn.job() == job.id);
        }
        assert_eq!(plain.pick(Nanos::ZERO), Some(turn), "{name} at step {step}");
    }
    assert!(repeats > 10_000, "{name}: {repeats}");
}
