//! Choosing where in a plan the checkpoints go.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::limit::{GlobalLimitExec, LocalLimitExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::union::{InterleaveExec, UnionExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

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

fn add_checkpoint(mut node: Arc<dyn ExecutionPlan>) -> Result<Transformed<Arc<dyn ExecutionPlan>>> {
    // A table provider may return a plan that has been optimized, whose checkpoints would be doubled.
    if node.is::<CheckpointExec>() {
        return Ok(Transformed::yes(without_checkpoint(node)));
    }
    if reads_a_batch_for_each(&*node) {
        return Ok(Transformed::no(node));
    }
    if node.is::<SortPreservingMergeExec>() {
        node = node.map_children(|input| Ok(prefetch_partitions(input))).data()?;
    }
    Ok(Transformed::yes(Arc::new(CheckpointExec::new(node))))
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

fn prefetch_partitions(input: Arc<dyn ExecutionPlan>) -> Transformed<Arc<dyn ExecutionPlan>> {
    if input.output_partitioning().partition_count() < 2 {
        return Transformed::no(input);
    }
    Transformed::yes(Arc::new(CheckpointExec::prefetching(without_checkpoint(input))))
}

fn without_checkpoint(node: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
    match node.downcast_ref::<CheckpointExec>() {
        Some(checkpoint) => Arc::clone(checkpoint.input()),
        None => node,
    }
}
