//! Each service answers real requests, computes in quantime's jobs, and changes at most five lines.

mod kit;

use std::fs;

use tonic::Code;

use crate::kit::{HEAVY, Service};

#[test]
fn axum() {
    let service = Service::start(env!("CARGO_BIN_EXE_axum"));
    service.check_routes();
    service.check_overload();
}

#[test]
fn actix_web() {
    let service = Service::start(env!("CARGO_BIN_EXE_actix_web"));
    service.check_routes();
    service.check_overload();
}

#[test]
fn rocket() {
    let service = Service::start(env!("CARGO_BIN_EXE_rocket"));
    service.check_routes();
    service.check_overload();
}

#[test]
fn tonic() {
    let service = Service::start(env!("CARGO_BIN_EXE_tonic"));
    assert_eq!(service.call::<_, String>("/Primes/Ping", ()).unwrap(), "pong");
    assert_eq!(service.call::<_, ()>("/Primes/Other", ()).unwrap_err().code(), Code::Unimplemented);
    service.check_that_jobs_compute(|| {
        assert_eq!(service.call::<_, u64>("/Primes/Count", HEAVY.0).unwrap(), HEAVY.1);
    });
}

#[test]
fn second_runtime() {
    Service::start(env!("CARGO_BIN_EXE_second_runtime")).check_routes();
}

#[test]
fn rayon() {
    Service::start(env!("CARGO_BIN_EXE_rayon")).check_routes();
}

#[test]
fn each_marks_its_changed_lines_and_has_at_most_five() {
    let is_mark = |line: &str| line.starts_with("// Was: ") || line.starts_with("// New: ");
    for file in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/bin")).unwrap() {
        let path = file.unwrap().path();
        let source = fs::read_to_string(&path).unwrap();
        let lines = Vec::from_iter(source.lines().map(str::trim));
        let marks = lines.iter().filter(|line| is_mark(line)).count();
        assert!((1..=5).contains(&marks), "{path:?} changes {marks} lines");
        for pair in lines.windows(2).filter(|pair| pair[1].contains("quantime::")) {
            assert!(is_mark(pair[0]), "{path:?} does not mark `{}`", pair[1]);
        }
    }
}
