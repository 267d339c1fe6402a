//! Tables that behave as those of other crates do.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::execution_plan::apply_expression_roots;
use datafusion::physical_plan::filter_pushdown::{
    ChildPushdownResult, FilterPushdownPhase, FilterPushdownPropagation,
};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, SendableRecordBatchStream,
};
use datafusion::prelude::SessionContext;

type Plan = Arc<dyn ExecutionPlan>;

/// Adds a table whose scan is the plan of `sql`, which has been through every optimizer rule.
pub async fn add_planned(context: &SessionContext, name: &str, sql: &str) {
    let view = context.sql(sql).await.unwrap().into_view();
    context.register_table(name, Arc::new(Wrapped { inner: view, wrap: |plan| plan })).unwrap();
}

/// Adds a copy of `table` that takes dynamic filters, as a Parquet file does, and shows them in the plan.
pub async fn add_filtered(context: &SessionContext, name: &str, table: &str) {
    let inner = context.table_provider(table).await.unwrap();
    let wrap = |source| Arc::new(FilteredScan { source, filters: Vec::new() }) as Plan;
    context.register_table(name, Arc::new(Wrapped { inner, wrap })).unwrap();
}

#[derive(Debug)]
struct Wrapped {
    inner: Arc<dyn TableProvider>,
    wrap: fn(Plan) -> Plan,
}

#[async_trait]
impl TableProvider for Wrapped {
    fn schema(&self) -> SchemaRef {
        self.inner.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Plan> {
        self.inner.scan(state, projection, filters, None).await.map(self.wrap)
    }
}

#[derive(Debug)]
struct FilteredScan {
    source: Plan,
    filters: Vec<Arc<dyn PhysicalExpr>>,
}

impl DisplayAs for FilteredScan {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        self.filters.iter().try_for_each(|filter| write!(f, ", {filter}"))
    }
}

impl ExecutionPlan for FilteredScan {
    fn name(&self) -> &str {
        Self::static_name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.source.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        Vec::new()
    }

    fn with_new_children(self: Arc<Self>, _children: Vec<Plan>) -> Result<Plan> {
        Ok(self)
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(&self.filters, visit)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.source.execute(partition, context)
    }

    fn handle_child_pushdown_result(
        &self,
        _phase: FilterPushdownPhase,
        result: ChildPushdownResult,
        _config: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Plan>> {
        let filters = result.parent_filters.iter().map(|parent| Arc::clone(&parent.filter));
        let scan = Self { source: Arc::clone(&self.source), filters: filters.collect() };
        Ok(FilterPushdownPropagation::all_unsupported(result)
            .with_updated_node(Arc::new(scan) as _))
    }
}
