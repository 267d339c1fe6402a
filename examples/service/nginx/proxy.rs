//! An nginx of the test's own, with `nginx.conf` changed only in its ports.

use std::fs::{self, File};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Command, ExitStatus};
use std::thread;

use tempfile::TempDir;

use crate::instance::Instance;
use crate::process::{Process, until};

const CONFIGURATION: &str = include_str!("../nginx.conf");
/// Debian puts it outside the `PATH` of ordinary users.
const DEBIAN_PROGRAM: &str = "/usr/sbin/nginx";
const ERRORS: &str = "errors.log";

pub struct Proxy {
    process: Process,
    address: String,
    prefix: TempDir,
}

/// The instances that nginx tried for one request, in order, each with its status.
pub type Tries = Vec<(String, u16)>;

impl Proxy {
    pub async fn start(instances: [&Instance; 2]) -> Self {
        // nginx cannot pick a port itself, and another process may take the one picked here.
        for _ in 0..3 {
            let mut proxy = Self::spawn(instances);
            // It writes this once it listens.
            let pid = proxy.prefix.path().join("nginx.pid");
            until("nginx starts", async || pid.exists() || proxy.process.has_ended()).await;
            if !proxy.process.has_ended() {
                return proxy;
            }
        }
        panic!("nginx did not start");
    }

    fn spawn([first, second]: [&Instance; 2]) -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        let mut text = CONFIGURATION.to_owned();
        // With what follows each, since a port that is put in may begin as a later one does.
        for (old, new) in [
            ("127.0.0.1:3001 ", format!("{} ", first.address)),
            ("127.0.0.1:3002 ", format!("{} ", second.address)),
            ("127.0.0.1:8080;", format!("{address};")),
        ] {
            assert!(text.contains(old), "nginx.conf lacks {old}");
            text = text.replace(old, &new);
        }
        let prefix = TempDir::new().unwrap();
        let file = prefix.path().join("nginx.conf");
        fs::write(&file, text).unwrap();
        let program = if Path::new(DEBIAN_PROGRAM).exists() { DEBIAN_PROGRAM } else { "nginx" };
        let mut command = Command::new(program);
        command.args(["-e", "stderr", "-p"]).arg(prefix.path()).arg("-c").arg(file);
        command.stderr(File::create(prefix.path().join(ERRORS)).unwrap());
        Self { process: Process(command.spawn().expect("cannot run nginx")), address, prefix }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// Stops nginx, so that its log is whole, and reads what it did with each request.
    pub async fn finish(mut self) -> Vec<Tries> {
        self.process.signal("QUIT");
        assert!(self.process.ended().await.success());
        let log = fs::read_to_string(self.prefix.path().join("access.log")).unwrap();
        log.lines().map(tries).collect()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        // A drain that goes well is full of refused connections, so only a failure shows them.
        if thread::panicking() || self.process.0.try_wait().is_ok_and(has_failed) {
            eprint!("{}", fs::read_to_string(self.prefix.path().join(ERRORS)).unwrap_or_default());
        }
    }
}

fn has_failed(status: Option<ExitStatus>) -> bool {
    status.is_some_and(|status| !status.success())
}

fn tries(line: &str) -> Tries {
    let [_, addresses, statuses] = Vec::from_iter(line.split(" | "))[..] else { panic!("{line}") };
    let statuses = statuses.split(", ").map(|status| status.parse().expect(line));
    addresses.split(", ").map(str::to_owned).zip(statuses).collect()
}
