//! Class names may come from requests, so they are bounded. Declared classes are exempt.

use allocation_counter::measure;
use quantime::policy::Class;
use quantime::time::sleep;
use quantime::{Builder, Job};

use crate::rig::{Rig, ms};

async fn submit_names(count: usize, padding: usize) {
    let padding = "x".repeat(padding);
    for number in 0..count {
        let job = Job::new().class(format!("/{number}/{padding}"));
        job.try_submit_on(&quantime::Handle::current(), async {}).unwrap().await.unwrap();
    }
}

#[test]
fn names_take_bounded_memory() {
    for policy in ["auto", "cbs", "gittins"] {
        let rig = Rig::with(policy, |builder| builder.max_per_class(8));
        let kept = measure(|| rig.block_on(submit_names(20_000, 8_000))).bytes_current;
        assert!(kept < 10 << 20, "{policy}: {kept}");
    }
}

#[test]
fn a_declared_class_keeps_its_weight_and_its_metrics_after_a_flood_of_names() {
    let long: &str = "gold".repeat(100).leak();
    let cases: [(&str, Option<&str>, usize, usize); 4] = [
        ("auto", Some("gold"), 66_000, 0),
        ("cbs:weight.gold=9", None, 66_000, 0),
        ("wfq", Some("gold"), 12_000, 500),
        ("wrr", Some(long), 12_000, 500),
    ];
    for (policy, declared, names, padding) in cases {
        let class = declared.map(|name| Class::new(name).weight(9));
        let rig = Rig::with(policy, |builder| {
            class.into_iter().fold(builder.enable_metrics(), Builder::class)
        });
        let gold = declared.unwrap_or("gold");
        rig.block_on(async {
            submit_names(names, padding).await;
            let _jobs = [gold, "default"].map(|class| rig.cpu.spawn_endless(class));
            sleep(ms(200)).await;
        });
        let ratio = rig.cpu.used_by('g').div_duration_f64(rig.cpu.used_by('d'));
        assert!((8.5..9.5).contains(&ratio), "{policy}: {ratio}");
        let metrics = rig.executor.handle().metrics().unwrap();
        assert_eq!(metrics.class(gold).unwrap().cpu, rig.cpu.used_by('g'));
    }
}

#[test]
fn auto_keeps_the_cost_of_a_declared_class_after_a_flood_of_names() {
    let rig = Rig::with_classes("auto", [Class::new("urgent").cost(1_000)]);
    rig.block_on(async {
        submit_names(1_000, 0).await;
        let plain = Job::new().class("plain").spawn(rig.cpu.work('p', ms(1)));
        let urgent = Job::new().class("urgent").spawn(rig.cpu.work('u', ms(1)));
        assert!(urgent.await.unwrap() < plain.await.unwrap());
    });
}
