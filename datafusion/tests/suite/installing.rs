//! Calling `install` twice, late, or after another tracer has been set.

use std::any::Any;
use std::process::Command;

use datafusion::common::runtime::{JoinSetTracer, set_join_set_tracer};
use datafusion::prelude::SessionContext;
use futures::future::BoxFuture;

use crate::support::{TABLES, count_rows, installed, plain_context, tokio_runtime};
use crate::tpch;

fn rule_names(context: &SessionContext) -> Vec<String> {
    context.state().physical_optimizers().iter().map(|rule| rule.name().to_owned()).collect()
}

#[test]
fn the_rule_is_added_once_and_last() {
    let mut expected = rule_names(&plain_context());
    expected.push("AddCheckpoints".to_owned());
    assert_eq!(rule_names(&installed(plain_context())), expected);
    assert_eq!(rule_names(&installed(installed(plain_context()))), expected);
}

#[test]
fn a_context_keeps_its_id_tables_and_settings() {
    let context = TABLES.context(3).unwrap();
    let id = context.session_id();
    let context = installed(context);
    assert_eq!(context.session_id(), id);
    assert_eq!(context.state().config().target_partitions(), 3);
    let regions = tokio_runtime().block_on(tpch::run(&context, "select * from region")).unwrap();
    assert_eq!(count_rows(&regions), 5);
}

type Output = Box<dyn Any + Send>;

struct OtherTracer;

impl JoinSetTracer for OtherTracer {
    fn trace_future(&self, future: BoxFuture<'static, Output>) -> BoxFuture<'static, Output> {
        future
    }

    fn trace_block(
        &self,
        closure: Box<dyn FnOnce() -> Output + Send>,
    ) -> Box<dyn FnOnce() -> Output + Send> {
        closure
    }
}

/// The tracer is of the whole process, so this test runs itself again in one of its own.
#[test]
fn another_tracer_gives_an_error() {
    const IS_CHILD: &str = "QUANTIME_TEST_CHILD";
    if std::env::var_os(IS_CHILD).is_none() {
        let child = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", "installing::another_tracer_gives_an_error"])
            .env(IS_CHILD, "1")
            .output()
            .unwrap();
        let report = String::from_utf8_lossy(&child.stdout);
        assert!(child.status.success() && report.contains("1 passed"), "{report}");
        return;
    }
    set_join_set_tracer(&OtherTracer).unwrap();
    for _ in 0..2 {
        let error = quantime_datafusion::install(plain_context()).err().unwrap().to_string();
        assert!(error.contains("remove the other call of `set_join_set_tracer`"), "{error}");
    }
}
