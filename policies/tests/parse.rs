//! Policy strings: what is accepted, and what a refusal says.

use quantime_policies::{Cause, ClassId, JobId, JobState, Nanos, catalog, parse};

fn first_turn(text: &str) -> Nanos {
    let mut policy = parse(text).unwrap();
    policy.class_added(ClassId::DEFAULT, "default");
    let mut job = JobState::new(JobId::new(0), 0);
    job.size = Some(Nanos::from_micros(400));
    policy.enqueue(&job, Cause::Arrived);
    policy.pick(Nanos::ZERO).unwrap().limit(Nanos::ZERO)
}

#[test]
fn options_reach_the_policy() {
    assert_eq!(first_turn("fcfs"), Nanos::MAX);
    for (text, micros) in [
        ("rr", 100),
        (" rr : quantum = 1.5ms ", 1500),
        ("ps-fcfs:4:quantum=20us", 20),
        ("las:quantum=50us:factor=4:levels=3:guard=off", 50),
        ("las:thresholds=300us/1ms:guard=1s", 300),
        ("cbs:weight.gold=3:unit=slice:quantum=70us", 70),
        ("cbs:unit=job", 800),
        ("wfq:unit=job", 800),
        ("sjf", 800),
        ("srpt:preempt=off", 800),
        ("srpt:checkpoint=30us", 30),
        ("las:checkpoint=40us", 40),
        ("plcfs:guard=2ms", 2000),
    ] {
        assert_eq!(first_turn(text), Nanos::from_micros(micros), "{text}");
    }
    assert_eq!(parse("ps-fcfs:7").unwrap().cap().map(usize::from), Some(7));
}

#[test]
fn every_name_in_the_catalog_is_a_policy() {
    for entry in catalog() {
        assert!(first_turn(&entry.name.replace('N', "2")) > Nanos::ZERO, "{}", entry.name);
    }
}

#[test]
fn a_refusal_names_the_value_and_what_is_allowed() {
    for (text, value, allowed) in [
        ("lifo", "\"lifo\"", "fcfs, rr, las, cbs, ps-fcfs:N"),
        ("", "\"\"", "fcfs, rr"),
        ("ps-fcfs", "cap N", "ps-fcfs:4"),
        ("ps-fcfs:0", "\"0\"", "1 or more"),
        ("ps-fcfs:-2", "\"-2\"", "1 or more"),
        ("ps-fcfs:2:3", "\"3\"", "quantum=TIME"),
        ("fcfs:3", "\"3\"", "none"),
        ("rr:quantum=0us", "\"0us\"", "above zero"),
        ("rr:quantum=5", "\"5\"", "100us"),
        ("rr:quantum=1e40s", "\"1e40s\"", "100us"),
        ("las:levels=1", "\"1\"", "2 to 64"),
        ("las:levels=65", "\"65\"", "2 to 64"),
        ("las:factor=1", "\"1\"", "above 1"),
        ("las:factor=NaN", "\"NaN\"", "above 1"),
        ("las:thresholds=2ms/1ms", "[2ms, 1ms]", "rising"),
        ("las:guard=0s", "\"0s\"", "above zero"),
        ("las:depth=3", "\"depth=3\"", "levels=COUNT"),
        ("cbs:weight.free=0", "\"0\"", "1e-9 to 1e12"),
        ("cbs:weight.free=-1", "\"free\"", "1e-9 to 1e12"),
        ("cbs:weight.free=inf", "\"inf\"", "1e-9 to 1e12"),
        ("cbs:unit=byte", "\"byte\"", "unit=job"),
        ("wrr:weight.free=0", "\"0\"", "1e-9 to 1e12"),
        ("srpt:preempt=maybe", "\"maybe\"", "preempt=on or preempt=off"),
        ("srpt:checkpoint=0s", "\"0s\"", "above zero"),
        ("srpt:cost.a=2", "\"cost.a=2\"", "guard=TIME|off"),
        ("las:checkpoint=1ms:levels=3", "\"levels=3\"", "in place of levels"),
        ("prio:priority.a=-1", "\"-1\"", "a whole number"),
        ("cmu:cost.a=0", "\"0\"", "1e-100 to 1e100"),
        ("gittins:sizes.a=1ms/x", "\"x\"", "100us"),
        ("gittins:margin=-1", "\"-1\"", "0 to 10"),
    ] {
        let message = parse(text).unwrap_err().to_string();
        assert!(message.contains(value) && message.contains(allowed), "{text}: {message}");
    }
}
