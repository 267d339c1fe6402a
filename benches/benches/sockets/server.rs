//! Building the service, and running it as another process.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use core_affinity::CoreId;
use serde_json::Value;

use crate::Result;

/// What a server may live beyond its plan, should this process die without ending it.
const SPARE_LIFE: Duration = Duration::from_secs(120);

/// The service's program, and the core that is kept for it.
pub struct Rig {
    program: PathBuf,
    pub server_core: usize,
    client_core: usize,
}

impl Rig {
    /// Builds the service.
    pub fn prepare() -> Result<Self> {
        let cores = core_affinity::get_core_ids().filter(|_| cfg!(target_os = "linux"));
        let Some([client, .., server]) = cores.as_deref() else {
            return Err("this benchmark needs Linux and two cores".into());
        };
        Ok(Self {
            program: build(&["quantime-examples", "--example", "service"])?,
            server_core: server.id,
            client_core: client.id,
        })
    }

    /// Starts a server on its core, and pins the calling thread to the client's.
    pub fn start(&self, flags: &str, planned: Duration) -> Result<Server> {
        // A child inherits this thread's mask, and the service will not leave the one it is given.
        pin_to(self.server_core)?;
        let process = self.spawn(&format!("{flags} --core {}", self.server_core), planned);
        pin_to(self.client_core)?;
        process?.into_server(flags)
    }

    /// Starts a server that shares every core with the client. No `start` may have come before.
    pub fn start_unconfined(&self, flags: &str, planned: Duration) -> Result<Server> {
        self.spawn(flags, planned)?.into_server(flags)
    }

    /// Starts a service that is needed for about `planned`.
    fn spawn(&self, flags: &str, planned: Duration) -> Result<Process> {
        let child = Command::new(&self.program)
            .args(flags.split_whitespace())
            .args(["--port", "0"])
            .args(["--seconds", &(2 * planned + SPARE_LIFE).as_secs().to_string()])
            .env("RUST_BACKTRACE", "0")
            .stdout(Stdio::piped())
            .spawn();
        Ok(Process(child?))
    }
}

fn pin_to(core: usize) -> Result<()> {
    let is_pinned = core_affinity::set_for_current(CoreId { id: core });
    is_pinned.then_some(()).ok_or_else(|| format!("cannot pin to core {core}").into())
}

/// Builds a program, and gives its path. `target` is a package, and the flags that choose among its programs.
pub fn build(target: &[&str]) -> Result<PathBuf> {
    let output = Command::new(env!("CARGO"))
        .args(["build", "--release", "--package"])
        .args(target)
        .arg("--message-format=json-render-diagnostics")
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .stderr(Stdio::inherit())
        .output()?;
    let program = String::from_utf8(output.stdout)?.lines().find_map(|line| {
        serde_json::from_str::<Value>(line).ok()?["executable"].as_str().map(PathBuf::from)
    });
    program
        .filter(|_| output.status.success())
        .ok_or_else(|| format!("cannot build {}", target[0]).into())
}

/// Ends when it is dropped.
struct Process(Child);

impl Process {
    /// Waits until the service that was given these `flags` listens.
    fn into_server(mut self, flags: &str) -> Result<Server> {
        let mut line = String::new();
        BufReader::new(self.0.stdout.as_mut().ok_or("no pipe")?).read_line(&mut line)?;
        let address = line.trim().strip_prefix("listening on http://");
        let address = address.ok_or_else(|| format!("`service {flags}` did not start"))?.parse()?;
        Ok(Server { process: self, address })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Server {
    process: Process,
    pub address: SocketAddr,
}

impl Server {
    /// The CPU time of its living threads. Call it when no request is in flight.
    pub fn cpu_time(&self) -> Result<Duration> {
        // The kernel's figure is exact only once a thread has gone to sleep.
        thread::sleep(Duration::from_millis(2));
        let mut nanos = 0;
        for task in fs::read_dir(format!("/proc/{}/task", self.process.0.id()))? {
            let figures = fs::read_to_string(task?.path().join("schedstat"))?;
            nanos += figures.split(' ').next().unwrap_or_default().parse::<u64>()?;
        }
        Ok(Duration::from_nanos(nanos))
    }

    pub fn peak_resident_mib(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.0.id()))?;
        let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        Ok(kib.ok_or("the server has ended")?.trim().parse::<f64>()? / 1024.0)
    }
}
