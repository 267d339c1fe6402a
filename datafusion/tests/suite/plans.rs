//! Checkpoints change nothing else about a plan.

mod tables;

use std::sync::Arc;

use datafusion::physical_plan::{
    ExecutionPlan, StatisticsArgs, StatisticsContext, collect, displayable,
};
use datafusion::prelude::SessionContext;

use crate::support::{TABLES, builder, installed, plain_context, spawn_query, text, tokio_runtime};
use crate::tpch;

type Plan = Arc<dyn ExecutionPlan>;

/// A context without checkpoints, and one with them.
fn contexts() -> [SessionContext; 2] {
    [TABLES.context(2).unwrap(), installed(TABLES.context(2).unwrap())]
}

async fn plan(context: &SessionContext, sql: &str) -> Plan {
    context.sql(sql).await.unwrap().create_physical_plan().await.unwrap()
}

/// Each operator but the checkpoints, from the top down.
fn operators(plan: &Plan) -> Vec<Plan> {
    let own = (plan.name() != "CheckpointExec").then(|| Arc::clone(plan));
    own.into_iter().chain(plan.children().into_iter().flat_map(operators)).collect()
}

fn describe(plan: &Plan) -> Vec<String> {
    let describe = |operator: &Plan| {
        let statistics = StatisticsContext::new().compute(&**operator, &StatisticsArgs::new());
        let properties = operator.properties();
        format!(
            "{} {} {:?} {:?}",
            displayable(&**operator).one_line(),
            properties.output_partitioning(),
            properties.output_ordering(),
            statistics.unwrap(),
        )
    };
    operators(plan).iter().map(describe).collect()
}

/// Runs `sql` as a job, and returns its plan afterwards, and its rows.
fn execute(context: &SessionContext, sql: &'static str) -> (Plan, String) {
    let executor = builder(2).build().unwrap();
    let context = context.clone();
    let query = executor.handle().spawn(async move {
        let plan = plan(&context, sql).await;
        let rows = collect(Arc::clone(&plan), context.task_ctx()).await.unwrap();
        (plan, text(&rows))
    });
    executor.block_on(query).unwrap()
}

fn indented(plan: &Plan) -> String {
    displayable(&**plan).indent(true).to_string()
}

#[test]
fn operators_keep_their_properties_and_statistics() {
    let [plain, ours] = contexts();
    tokio_runtime().block_on(async {
        // Query 15 is three statements.
        for number in (1..=22).filter(|number| *number != 15) {
            let sql = tpch::query(number);
            let expected = describe(&plan(&plain, &sql).await);
            assert_eq!(describe(&plan(&ours, &sql).await), expected, "query {number}");
        }
    });
}

#[test]
fn checkpoints_follow_scans_exchanges_aggregates_and_sorts() {
    let sql = "select o_custkey, count(*) from orders where o_totalprice > 9 group by 1 order by 2";
    let plan = indented(&tokio_runtime().block_on(plan(&contexts()[1], sql)));
    let names = Vec::from_iter(plan.lines().map(|line| line.trim().split(':').next().unwrap()));
    let checkpointed = names.windows(2).filter(|pair| pair[0] == "CheckpointExec");
    assert_eq!(
        Vec::from_iter(checkpointed.map(|pair| pair[1])),
        [
            "SortPreservingMergeExec",
            // Only because it is the input of the merge.
            "SortExec",
            "AggregateExec",
            "RepartitionExec",
            "AggregateExec",
            "DataSourceExec"
        ],
        "{plan}"
    );
}

#[test]
fn operators_keep_their_metrics() {
    let sql = "select n_name, count(*) from nation join customer on n_nationkey = c_nationkey \
               group by 1 order by 1";
    let [plain, ours] = contexts().map(|context| {
        let operators = operators(&execute(&context, sql).0);
        Vec::from_iter(operators.iter().map(|operator| operator.metrics()?.output_rows()))
    });
    assert_eq!(ours, plain);
    assert!(ours.contains(&Some(3_000)), "{ours:?}");
}

#[test]
fn explain_shows_the_checkpoints() {
    let executor = builder(2).build().unwrap();
    let [_, context] = contexts();
    for explain in ["explain", "explain verbose", "explain format tree", "explain analyze"] {
        let sql = format!("{explain} select o_orderkey from orders order by o_totalprice");
        let rows = executor.block_on(spawn_query(&executor.handle(), &context, &sql));
        let rows = text(&rows.unwrap().unwrap());
        assert!(rows.contains("CheckpointExec"), "{rows}");
        assert_eq!(rows.contains("output_rows=30"), explain == "explain analyze", "{rows}");
    }
}

#[test]
fn a_recursive_query_gives_the_same_rows() {
    let sql = "with recursive t(n) as (select 1 union all \
               select n + value from t join generate_series(1, 2) on n % 2 = value % 2 where n < 60) \
               select n from t order by n";
    let [plain, ours] =
        [plain_context(), installed(plain_context())].map(|context| execute(&context, sql).1);
    assert_eq!(ours, plain);
    assert!(ours.contains("| 60 |"), "{ours}");
}

#[test]
fn dynamic_filters_reach_the_scan() {
    const JOIN: &str = "select count(*) from nation join clients on n_nationkey = c_nationkey \
                        where n_name = 'PERU'";
    const JOIN_PLANNED: &str = "select count(*) from nation join planned \
                                on n_nationkey = c_nationkey where n_name = 'PERU'";
    const TOP: &str = "select c_custkey from clients order by c_custkey limit 3";
    let contexts = contexts();
    for context in &contexts {
        tokio_runtime().block_on(async {
            tables::add_filtered(context, "clients", "customer").await;
            tables::add_planned(context, "planned", "select * from clients").await;
        });
    }
    for (sql, bound) in [(JOIN, ">= 17"), (JOIN_PLANNED, ">= 17"), (TOP, "< 3")] {
        let [plain, ours] = contexts.each_ref().map(|context| {
            let (plan, rows) = execute(context, sql);
            let scan = indented(&plan).lines().find_map(|line| {
                line.trim().starts_with("FilteredScan").then(|| line.trim().to_owned())
            });
            (scan.unwrap(), rows)
        });
        assert_eq!(ours, plain);
        assert!(ours.0.contains(bound), "{}", ours.0);
    }
}

#[test]
fn a_plan_that_is_optimized_twice_has_each_checkpoint_once() {
    let contexts = contexts();
    for context in &contexts {
        let sql = "select o_custkey, o_orderkey, o_totalprice from orders where o_totalprice > 9";
        tokio_runtime().block_on(tables::add_planned(context, "planned", sql));
    }
    for sql in [
        "select o_orderkey + 1 from planned where o_custkey = 7 order by 1",
        "select o_custkey from planned order by o_totalprice, o_orderkey limit 5",
        "select count(*) from (select o_custkey from planned limit 5)",
    ] {
        let [(plain, expected), (ours, rows)] =
            contexts.each_ref().map(|context| execute(context, sql));
        assert_eq!(rows, expected);
        let [plain, ours] = [plain, ours].map(|plan| indented(&plan));
        let lines = Vec::from_iter(ours.lines().map(str::trim));
        let is_checkpoint = |line: &&str| line.starts_with("CheckpointExec");
        assert!(!lines.windows(2).any(|pair| pair.iter().all(is_checkpoint)), "{ours}");
        let others = lines.into_iter().filter(|line| !is_checkpoint(line));
        assert!(others.eq(plain.lines().map(str::trim)), "{ours}\n{plain}");
    }
}
