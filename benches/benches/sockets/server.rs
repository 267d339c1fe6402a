//! Building the servers, and running them as other processes.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use serde_json::Value;

use crate::Result;

/// What a server may live beyond its plan, should this process die without ending it.
const SPARE_LIFE: Duration = Duration::from_secs(120);

/// The examples that serve.
#[derive(Clone, Copy)]
pub enum Program {
    Service,
    Synthetic,
}

impl Program {
    pub fn name(self) -> &'static str {
        match self {
            Self::Service => "service",
            Self::Synthetic => "synthetic",
        }
    }

    fn build(self) -> Result<PathBuf> {
        build(&["quantime-examples", "--example", self.name()])
    }
}

/// The servers' programs, and the core that is kept for them.
pub struct Rig {
    service: PathBuf,
    synthetic: PathBuf,
    pub server_core: usize,
    client_core: usize,
}

impl Rig {
    /// Builds the servers.
    pub fn prepare() -> Result<Self> {
        let cores = core_affinity::get_core_ids().filter(|_| cfg!(target_os = "linux"));
        let Some([client, .., server]) = cores.as_deref() else {
            return Err("this benchmark needs Linux and two cores".into());
        };
        Ok(Self {
            service: Program::Service.build()?,
            synthetic: Program::Synthetic.build()?,
            server_core: server.id,
            client_core: client.id,
        })
    }

    /// Starts the example `service`, as [`start_program`](Self::start_program) does.
    pub fn start(&self, flags: &str, planned: Duration) -> Result<Server> {
        self.start_program(Program::Service, flags, planned)
    }

    /// Starts a server on its core, and pins the calling thread to the client's.
    pub fn start_program(
        &self,
        program: Program,
        flags: &str,
        planned: Duration,
    ) -> Result<Server> {
        confine_to(&[self.server_core])?;
        let server = self.spawn(program, flags, planned);
        confine_to(&[self.client_core])?;
        server
    }

    /// Starts a server that shares both cores with the calling thread.
    pub fn start_on_both_cores(
        &self,
        program: Program,
        flags: &str,
        planned: Duration,
    ) -> Result<Server> {
        confine_to(&[self.client_core, self.server_core])?;
        self.spawn(program, flags, planned)
    }

    /// Starts a server that is needed for about `planned`. It inherits the calling thread's mask.
    fn spawn(&self, program: Program, flags: &str, planned: Duration) -> Result<Server> {
        let path = match program {
            Program::Service => &self.service,
            Program::Synthetic => &self.synthetic,
        };
        let child = Command::new(path)
            .args(flags.split_whitespace())
            .args(["--seconds", &(2 * planned + SPARE_LIFE).as_secs().to_string()])
            .env("RUST_BACKTRACE", "0")
            .stdout(Stdio::piped())
            .spawn();
        Process(child?).into_server(&format!("{} {flags}", program.name()))
    }
}

#[cfg(target_os = "linux")]
fn confine_to(cores: &[usize]) -> Result<()> {
    let mut mask = rustix::thread::CpuSet::new();
    cores.iter().for_each(|&core| mask.set(core));
    rustix::thread::sched_setaffinity(None, &mask)
        .map_err(|error| format!("cannot move to cores {cores:?}: {error}").into())
}

#[cfg(not(target_os = "linux"))]
fn confine_to(_cores: &[usize]) -> Result<()> {
    unreachable!("only Linux has a rig")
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
    /// Waits until the server that this `command` started listens.
    fn into_server(mut self, command: &str) -> Result<Server> {
        let mut line = String::new();
        BufReader::new(self.0.stdout.as_mut().ok_or("no pipe")?).read_line(&mut line)?;
        let address = line.trim().strip_prefix("listening on http://");
        let address = address.ok_or_else(|| format!("`{command}` did not start"))?.parse()?;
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

    /// Coarser than [`cpu_time`](Self::cpu_time), but it includes the threads that have ended.
    pub fn total_cpu_time(&self) -> Result<Duration> {
        /// The unit of `/proc`, whatever the kernel's own tick.
        const TICK: Duration = Duration::from_millis(10);
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.process.0.id()))?;
        // utime and stime. The name of neither program has a space, which would shift them.
        let ticks = stat.split(' ').skip(13).take(2).map(str::parse::<u32>);
        Ok(TICK * ticks.sum::<std::result::Result<u32, _>>()?)
    }

    pub fn peak_resident_mib(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.0.id()))?;
        let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        Ok(kib.ok_or("the server has ended")?.trim().parse::<f64>()? / 1024.0)
    }
}
