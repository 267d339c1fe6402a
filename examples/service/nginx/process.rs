//! A child process that does not outlive its test, and waiting for what it does.

use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use reqwest::Client;

/// Less than nginx's `proxy_read_timeout`, after which it would rescue a request that is stuck.
pub const PATIENCE: Duration = Duration::from_secs(50);

pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, name: &str) {
        assert!(self.try_signal(name), "cannot send SIG{name}");
    }

    fn try_signal(&self, name: &str) -> bool {
        // The shell's own `kill`, since a small system has no other.
        let kill = format!("kill -s {name} {}", self.0.id());
        Command::new("sh").args(["-c", &kill]).status().is_ok_and(|status| status.success())
    }

    pub fn has_ended(&mut self) -> bool {
        self.0.try_wait().unwrap().is_some()
    }

    pub async fn ended(&mut self) -> ExitStatus {
        until("the process ends", async || self.has_ended()).await;
        self.0.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // SIGKILL would orphan nginx's workers. A stopped process must go on to hear SIGTERM.
        if !self.has_ended() && self.try_signal("TERM") {
            self.try_signal("CONT");
            drop(self.0.wait());
        }
    }
}

pub async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let start = Instant::now();
    while !holds().await {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

pub fn client() -> Client {
    Client::builder().no_proxy().timeout(PATIENCE).build().unwrap()
}
