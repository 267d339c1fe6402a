//! Choosing where in a plan the checkpoints go.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::limit::{GlobalLimitExec, LocalLimitExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::union::{InterleaveExec, UnionExec};

use crate::exec::CheckpointExec;

/// Puts a [`CheckpointExec`] above each operator that can emit a batch without reading one.
#[derive(Debug)]
pub(crate) struct AddCheckpoints;

impl AddCheckpoints {
    pub(crate) const NAME: &str = "AddCheckpoints";
}

impl PhysicalOptimizerRule for AddCheckpoints {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(add_checkpoint).data()
    }

    fn name(&self) -> &str {
        Self::NAME
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn add_checkpoint(node: Arc<dyn ExecutionPlan>) -> Result<Transformed<Arc<dyn ExecutionPlan>>> {
    // A table provider may return a plan that has been optimized, whose checkpoints would be doubled.
    if let Some(checkpoint) = node.downcast_ref::<CheckpointExec>() {
        return Ok(Transformed::yes(Arc::clone(checkpoint.input())));
    }
    if reads_a_batch_for_each(&*node) {
        return Ok(Transformed::no(node));
    }
    Ok(Transformed::yes(CheckpointExec::above(node)))
}

/// Whether the checkpoints of the operator's input are enough. An unknown operator gets its own.
fn reads_a_batch_for_each(node: &dyn ExecutionPlan) -> bool {
    node.is::<ProjectionExec>()
        || node.is::<FilterExec>()
        || node.is::<GlobalLimitExec>()
        || node.is::<LocalLimitExec>()
        || node.is::<UnionExec>()
        || node.is::<InterleaveExec>()
        || node.is::<CooperativeExec>()
}
