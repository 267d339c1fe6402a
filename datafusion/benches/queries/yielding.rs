//! The stronger peer: tokio, with a `yield_now` wherever quantime has a checkpoint.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, SendableRecordBatchStream,
};
use datafusion::prelude::SessionContext;
use futures::{StreamExt, stream};

pub fn install(context: SessionContext) -> Result<SessionContext> {
    let state = quantime_datafusion::install(context)?.into_state_builder();
    Ok(state.with_physical_optimizer_rule(Arc::new(YieldAtCheckpoints)).build().into())
}

#[derive(Debug)]
struct YieldAtCheckpoints;

impl PhysicalOptimizerRule for YieldAtCheckpoints {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = plan.transform_up(|node| match node.name() {
            "CheckpointExec" => {
                Ok(Transformed::yes(Arc::new(YieldExec(Arc::clone(node.children()[0]))) as _))
            }
            _ => Ok(Transformed::no(node)),
        });
        assert!(!matches!(plan, Ok(Transformed { transformed: false, .. })), "no checkpoint found");
        plan.data()
    }

    fn name(&self) -> &str {
        "YieldAtCheckpoints"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

#[derive(Debug)]
struct YieldExec(Arc<dyn ExecutionPlan>);

impl DisplayAs for YieldExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for YieldExec {
    fn name(&self) -> &str {
        Self::static_name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.0.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.0]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self(children.remove(0))))
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    /// It yields after a batch has been used and before the next is made, as a checkpoint would.
    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let input = self.0.execute(partition, context)?;
        let batches = stream::unfold((input, true), async |(mut input, is_first)| {
            if !is_first {
                tokio::task::yield_now().await;
            }
            Some((input.next().await?, (input, false)))
        });
        // Some operators poll an input again after its end, which `unfold` does not allow.
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches.fuse())))
    }
}
