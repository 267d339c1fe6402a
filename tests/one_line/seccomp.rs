//! A process that is hardened as systemd's `SystemCallFilter` does it.

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use crate::kit::{Flag, in_own_process, runtime, until};

#[test]
fn a_filter_that_kills_for_our_calls_costs_only_what_they_give() {
    in_own_process(&[], || {
        let calls = [
            libc::SYS_sched_setattr,
            libc::SYS_sched_setscheduler,
            libc::SYS_sched_setaffinity,
            libc::SYS_process_vm_readv,
        ];
        let (rules, cpu) =
            (calls.map(|call| (call, Vec::new())), std::env::consts::ARCH.try_into());
        let (others, these) = (SeccompAction::Allow, SeccompAction::KillProcess);
        let filter = SeccompFilter::new(rules.into(), others, these, cpu.unwrap()).unwrap();
        seccompiler::apply_filter_all_threads(&BpfProgram::try_from(filter).unwrap()).unwrap();

        quantime::Executor::builder().cores(1).build_global().unwrap();
        runtime().block_on(async {
            let ((stop, stopped), (started, has_started)) = (Flag::pair(), Flag::pair());
            let long = quantime::spawn_sync(move || {
                started.set();
                stopped.spin();
            });
            until(|| has_started.is_set()).await;
            quantime::spawn_sync(move || stop.set()).await.unwrap();
            long.await.unwrap();
        });
    });
}
