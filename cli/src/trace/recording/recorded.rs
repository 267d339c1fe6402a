//! What a recording says beyond sizes, classes and arrival times.

/// The settings of the executor that was recorded.
#[derive(Clone, Debug, PartialEq)]
pub struct Setup {
    /// `None` if the recorder could not name it.
    pub policy: Option<String>,
    pub quantum_s: Option<f64>,
    pub cores: usize,
    pub is_preemptive: bool,
    /// Whether the threads that ran jobs also served the sockets.
    pub serves_io: bool,
    pub latency_target_s: Option<f64>,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            policy: None,
            quantum_s: None,
            cores: 1,
            is_preemptive: false,
            serves_io: true,
            latency_target_s: None,
        }
    }
}

/// How one job fared.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub longest_poll_s: f64,
    pub response_s: f64,
    pub io_s: f64,
    pub is_cancelled: bool,
}

#[derive(Debug)]
pub struct Recorded {
    /// That of the first recording, if several were joined.
    pub setup: Setup,
    /// In the order of the sizes.
    pub timings: Vec<Timing>,
}
