//! loom models of the account that the parts of a parallel job share.

use std::panic::Location;
use std::sync::Arc;

use loom::thread;
use quantime_policies::Nanos;

use super::rig::{bounded, new_inbox};
use crate::account::{Account, CutOff, Membership, Origin, Times};
use crate::job_spec::JobSpec;

fn account() -> Arc<Account> {
    let origin = Origin { site: Location::caller(), arrival: Nanos::ZERO, core: 0, order: 1 };
    Arc::new(Account::new(JobSpec::default(), origin, Nanos::ZERO, 2))
}

/// Runs a part for one turn of `time`. Gives the span of the age that the turn covers, and the
/// job's age and waiting time if this part has ended it.
fn run_part(account: &Account, time: u64) -> ([u64; 2], Option<[u64; 2]>) {
    let end = account.add_age(Nanos::new(time)).get();
    let has_ended = account.release(Times { waiting: Nanos::new(time), ..Times::default() });
    ([end - time, end], has_ended.then(|| [account.age(), account.times().waiting].map(Nanos::get)))
}

#[test]
fn one_part_ends_the_job_and_sees_every_turn() {
    bounded(3, || {
        let account = account();
        let others = [2, 4].map(|time| {
            assert!(account.hold());
            let account = Arc::clone(&account);
            thread::spawn(move || run_part(&account, time))
        });
        let mut parts = vec![run_part(&account, 1)];
        parts.extend(others.map(|other| other.join().unwrap()));
        assert_eq!(Vec::from_iter(parts.iter().filter_map(|part| part.1)), [[7, 7]]);
        parts.sort_unstable();
        assert!(parts.windows(2).all(|pair| pair[0].0[1] == pair[1].0[0]));
    });
}

#[test]
fn a_late_task_either_joins_the_job_or_finds_it_ended() {
    loom::model(|| {
        let account = account();
        let handle = Arc::clone(&account);
        let late = thread::spawn(move || {
            let membership = Membership::new(&handle, false)?;
            assert!(handle.hold(), "a part can be made for a task that is on its way");
            drop(membership);
            Some(run_part(&handle, 2).1)
        });
        let ends = (run_part(&account, 1).1, late.join().unwrap());
        assert!(matches!(
            ends,
            (Some([1, 1]), None) | (Some([3, 3]), Some(None)) | (None, Some(Some([3, 3])))
        ));
    });
}

#[test]
fn a_new_part_sees_a_cut_off_or_is_told_of_it_afterwards() {
    loom::model(|| {
        let (account, inbox) = (account(), Arc::new(new_inbox()));
        let cutters = [CutOff::Aborted, CutOff::Shed].map(|why| {
            let (account, inbox) = (Arc::clone(&account), Arc::clone(&inbox));
            thread::spawn(move || account.cut_off(why).then(|| inbox.send(why)))
        });
        // A message that comes before the part exists finds nothing to cancel.
        let mut early = None;
        inbox.receive(|why| early = Some(why));
        let seen_by_part = account.why_cut_off();
        assert!(early.is_none() || early == seen_by_part);
        assert_eq!(cutters.map(|cutter| cutter.join().unwrap()).iter().flatten().count(), 1);
    });
}
