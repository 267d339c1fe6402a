#![doc = include_str!("../README.md")]

mod exec;
mod rule;
mod tracer;

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::prelude::SessionContext;

use crate::rule::AddCheckpoints;

/// Makes the queries of `context` keep their tasks in the current job, and give way between batches.
///
/// Call it on each context, after adding physical optimizer rules of your own. A second call is
/// harmless. The context keeps its tables, functions and settings, but not its prepared statements,
/// and clones that were made earlier get no checkpoints.
///
/// # Errors
///
/// If something else has set DataFusion's `JoinSetTracer`, of which a process has only one.
pub fn install(context: SessionContext) -> Result<SessionContext> {
    tracer::set()?;
    let id = context.session_id();
    let mut rules = context.state().physical_optimizers().to_vec();
    rules.retain(|rule| rule.name() != AddCheckpoints::NAME);
    rules.push(Arc::new(AddCheckpoints));
    let state = context.into_state_builder();
    Ok(state.with_session_id(id).with_physical_optimizer_rules(rules).build().into())
}
