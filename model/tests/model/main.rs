//! Theory against published values, the simulator against theory, and both against the laws.

mod agreement;
mod auto;
mod bounds;
mod fits;
mod kit;
mod laws;
mod overload;
mod parallel;
mod polls;
mod pool;
mod pool_weights;
mod profiles;
mod ps_fcfs;
mod reference;
mod refusals;
mod simulator;
mod sizes;
mod soap;
mod tuning;
mod waits;
