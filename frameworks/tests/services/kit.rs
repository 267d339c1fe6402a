//! Runs a service as a process of its own, and is its client.

use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use std::{fs, thread};

use tonic::transport::Endpoint;
use tonic::{Request, Status, client::Grpc};
use tonic_prost::ProstCodec;

/// It only turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(120);

/// A limit for the heavy route, and the number of primes below it.
pub const HEAVY: (u32, u64) = (200_000, 17_984);

/// Ends the process when it is dropped.
pub struct Service {
    process: Child,
    address: String,
}

impl Service {
    /// Starts `program` on a free port, and waits until it says which that is.
    pub fn start(program: &str) -> Self {
        let mut command = Command::new(program);
        command.env("PORT", "0").env("ROCKET_CLI_COLORS", "false").env_remove("QUANTIME");
        let process = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut service = Self { process, address: String::new() };
        let output = BufReader::new(service.process.stdout.take().unwrap());
        let (sender, address) = mpsc::channel();
        // It reads to the end, since rocket logs each request and would block on a full pipe.
        thread::spawn(move || {
            for line in output.lines().map_while(Result::ok) {
                if let Some((_, address)) = line.split_once("http://") {
                    let _ = sender.send(address.to_owned());
                }
            }
        });
        service.address = address.recv_timeout(PATIENCE).expect("the service prints its address");
        service
    }

    /// The status and the body of the answer to an HTTP request.
    pub fn get(&self, path: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let request =
            format!("GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n");
        stream.write_all(request.as_bytes()).unwrap();
        let answer = io::read_to_string(stream).unwrap();
        let (head, body) = answer.split_once("\r\n\r\n").expect("an HTTP response");
        (head.split(' ').nth(1).unwrap().parse().unwrap(), body.to_owned())
    }

    /// The answer to a gRPC call.
    #[tokio::main(flavor = "current_thread")]
    pub async fn call<In, Out>(&self, method: &str, message: In) -> Result<Out, Status>
    where
        In: prost::Message + 'static,
        Out: prost::Message + Default + 'static,
    {
        let endpoint = Endpoint::from_shared(format!("http://{}", self.address)).unwrap();
        let mut client = Grpc::new(endpoint.timeout(PATIENCE).connect().await.unwrap());
        client.ready().await.unwrap();
        let answer =
            client.unary(Request::new(message), method.parse().unwrap(), ProstCodec::default());
        Ok(answer.await?.into_inner())
    }

    /// Checks the answers of both HTTP routes, and where the heavy one computes.
    pub fn check_routes(&self) {
        assert_eq!(self.get("/ping"), (200, "pong".to_owned()));
        let (path, count) = (format!("/primes/{}", HEAVY.0), HEAVY.1.to_string());
        self.check_that_jobs_compute(|| assert_eq!(self.get(&path), (200, count.clone())));
    }

    /// Checks that quantime's threads, which compute only for jobs, use most of the CPU time of `request`.
    ///
    /// The kernel is the witness, so the programs need no line for the test's sake.
    pub fn check_that_jobs_compute(&self, request: impl Fn()) {
        if !cfg!(target_os = "linux") {
            return request();
        }
        let process = Path::new("/proc").join(self.process.id().to_string());
        let all = || name_and_ticks(&process).unwrap().1;
        let in_jobs = || -> u64 {
            let threads = fs::read_dir(process.join("task")).unwrap();
            let threads = threads.filter_map(|thread| name_and_ticks(&thread.ok()?.path()));
            threads.filter(|(name, _)| name.starts_with("quantime")).map(|(_, ticks)| ticks).sum()
        };
        let before = (all(), in_jobs());
        // Ticks are coarse, so a faster machine makes more requests.
        while all() - before.0 < 100 {
            request();
        }
        let (all, in_jobs) = (all() - before.0, in_jobs().saturating_sub(before.1));
        assert!(in_jobs * 3 > all * 2, "jobs used {in_jobs} of {all} ticks");
    }

    /// Checks that an overload gets some 503s and otherwise right answers, and that the service recovers.
    pub fn check_overload(&self) {
        let clients = 8 * thread::available_parallelism().unwrap().get();
        // The work grows until it is too much for this machine.
        let loads = [HEAVY, (500_000, 41_538), (1_000_000, 78_498), (5_000_000, 348_513)];
        let is_refused = loads.into_iter().any(|(limit, count)| {
            let path = format!("/primes/{limit}");
            let answers = thread::scope(|scope| {
                let clients = Vec::from_iter((0..clients).map(|_| scope.spawn(|| self.get(&path))));
                assert_eq!(self.get("/ping").0, 200);
                Vec::from_iter(clients.into_iter().map(|client| client.join().unwrap()))
            });
            let right = (200, count.to_string());
            assert!(answers.iter().all(|it| it.0 == 503 || *it == right), "{answers:?}");
            answers.iter().any(|it| it.0 == 503)
        });
        assert!(is_refused, "no request was refused");
        assert_eq!(self.get("/primes/100"), (200, "25".to_owned()));
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// The name and the CPU time of the process or thread that has this folder in `/proc`, unless it has ended.
fn name_and_ticks(folder: &Path) -> Option<(String, u64)> {
    let stat = fs::read_to_string(folder.join("stat")).ok()?;
    let (name, fields) = stat.split_once('(')?.1.rsplit_once(") ")?;
    let user_and_system = fields.split(' ').skip(11).take(2);
    Some((name.to_owned(), user_and_system.map(|ticks| ticks.parse::<u64>().unwrap()).sum()))
}
