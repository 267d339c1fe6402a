//! A server whose requests say how much CPU time they need, for `cargo bench --bench sockets`.
//!
//! It has nothing but what a user would write: no limits, no metrics and no pins.

#[path = "service/libraries.rs"]
mod libraries;
#[expect(dead_code, reason = "the example `service` uses the rest")]
#[path = "service/work.rs"]
mod work;

use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, Once, RwLock};
use std::time::{Duration, Instant};
use std::{io, process, thread};

use axum::Router;
use axum::extract::{FromRequestParts, Query};
use axum::http::request::Parts;
use axum::http::{StatusCode, Uri};
use axum::routing::{MethodRouter, get};
use clap::{Parser, ValueEnum};
use quantime::tower::JobLayer;
use serde::Deserialize;
use tokio::net::TcpSocket;
use tokio::runtime::Builder;
use tokio::sync::oneshot;

use self::libraries::{Call, Library};

/// A connection that finds the backlog full waits a second to try again.
const BACKLOG: u32 = 4_096;
const MOST_IDLE_THREADS: usize = 32;

/// Serves /ping, /fixed?micros=N and /varied?micros=N on a free port of loopback.
///
/// The last two also take &lock=tenth, half or rw. /compress, /hash and /resize take ?kib=N and &lock=true.
#[derive(Parser)]
#[command(name = "synthetic")]
struct Options {
    /// How requests get the CPU
    #[arg(long, value_enum)]
    way: Way,
    /// Exit after this long
    #[arg(long, default_value_t = 60)]
    seconds: u64,
}

#[derive(Clone, Copy, ValueEnum)]
enum Way {
    /// `#[quantime::main]` and the layer, with the work in the handler
    Quantime,
    /// tokio and the layer, with the work in the handler
    Layer,
    /// tokio, with the work in `quantime::spawn_sync`
    SpawnSync,
    /// tokio, with the work in the handler
    TokioInline,
    /// tokio, with the work in its blocking pool
    SpawnBlocking,
    /// tokio, with the work in rayon's pool
    Rayon,
    /// `spawn_blocking` with at most 32 threads, at SCHED_IDLE
    SchedIdle,
    /// tokio, with the work in a second runtime at nice 19
    NiceRuntime,
}

fn main() -> io::Result<()> {
    let Options { way, seconds } = Options::parse();
    work::prepare();
    // A thread, so that the server ends even if its runtime is stuck.
    thread::spawn(move || {
        thread::sleep(Duration::from_secs(seconds));
        process::exit(0);
    });
    // As `#[tokio::main]` builds it.
    let mut tokio = Builder::new_multi_thread();
    tokio.enable_all();
    let work = match way {
        Way::Quantime => return on_quantime(),
        Way::Layer => {
            let app = async { serve(routes(inline()).layer(JobLayer::current())).await };
            return tokio.build()?.block_on(app);
        }
        Way::SpawnSync => get(async |work: Work| {
            quantime::spawn_sync(move || work.run()).await.expect("the work does not panic")
        }),
        Way::TokioInline => inline(),
        Way::SpawnBlocking => blocking(|| ()),
        Way::Rayon => get(async |work: Work| {
            let (done, answer) = oneshot::channel();
            rayon::spawn(move || drop(done.send(work.run())));
            answer.await.expect("the work does not panic")
        }),
        Way::SchedIdle => {
            tokio.max_blocking_threads(MOST_IDLE_THREADS);
            // Not in `on_thread_start`, which tokio's workers run too.
            thread_local!(static LOWERED: Once = const { Once::new() });
            blocking(|| LOWERED.with(|once| once.call_once(|| Priority::Idle.apply())))
        }
        Way::NiceRuntime => {
            let second =
                Builder::new_multi_thread().on_thread_start(|| Priority::Nice19.apply()).build()?;
            let second = &*Box::leak(Box::new(second));
            get(async move |work: Work| {
                second.spawn(async move { work.run() }).await.expect("the work does not panic")
            })
        }
    };
    tokio.build()?.block_on(serve(routes(work)))
}

#[quantime::main(cores = "all", preemptive)]
async fn on_quantime() -> io::Result<()> {
    serve(routes(inline()).layer(JobLayer::current())).await
}

fn inline() -> MethodRouter {
    get(async |work: Work| work.run())
}

fn blocking(prepare_thread: fn()) -> MethodRouter {
    get(async move |work: Work| {
        let task = tokio::task::spawn_blocking(move || {
            prepare_thread();
            work.run()
        });
        task.await.expect("the work does not panic")
    })
}

/// /fixed and /varied do the same work, since a policy learns the sizes of each route apart.
fn routes(work: MethodRouter) -> Router {
    let ping = Router::new().route("/ping", get(async || "pong\n"));
    let paths = ["/fixed", "/varied", "/compress", "/hash", "/resize"];
    paths.into_iter().fold(ping, |router, path| router.route(path, work.clone()))
}

async fn serve(app: Router) -> io::Result<()> {
    let socket = TcpSocket::new_v4()?;
    socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
    let listener = socket.listen(BACKLOG)?;
    println!("listening on http://{}", listener.local_addr()?);
    axum::serve(listener, app).await
}

#[derive(Clone, Copy, Debug)]
enum Priority {
    Idle,
    Nice19,
}

impl Priority {
    /// Lowers the calling thread, or exits: a peer that kept its priority would be another peer.
    fn apply(self) {
        if let Err(error) = self.try_apply() {
            eprintln!("error: cannot lower a thread to {self:?}: {error}");
            process::exit(1);
        }
    }

    #[cfg(target_os = "linux")]
    fn try_apply(self) -> Result<(), thread_priority::Error> {
        use thread_priority::{NormalThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};

        let policy = match self {
            Self::Idle => NormalThreadSchedulePolicy::Idle,
            Self::Nice19 => NormalThreadSchedulePolicy::Other,
        };
        thread_priority::set_thread_priority_and_policy(
            thread_priority::thread_native_id(),
            ThreadPriority::Min,
            ThreadSchedulePolicy::Normal(policy),
        )
    }

    #[cfg(not(target_os = "linux"))]
    fn try_apply(self) -> Result<(), &'static str> {
        Err("that needs Linux")
    }
}

enum Work {
    Spin(Spin),
    Call(Call),
}

impl<S: Sync> FromRequestParts<S> for Work {
    type Rejection = StatusCode;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, StatusCode> {
        Self::of(&request.uri).ok_or(StatusCode::BAD_REQUEST)
    }
}

impl Work {
    fn of(uri: &Uri) -> Option<Self> {
        #[derive(Deserialize)]
        struct Text {
            kib: usize,
            #[serde(default)]
            lock: bool,
        }
        let library = match uri.path() {
            "/compress" => Library::Flate2,
            "/hash" => Library::Argon2,
            "/resize" => Library::Image,
            _ => return Some(Self::Spin(Query::try_from_uri(uri).ok()?.0)),
        };
        let Query(Text { kib, lock }) = Query::try_from_uri(uri).ok()?;
        Some(Self::Call(Call { library, text: work::text(kib)?, takes_lock: lock }))
    }

    fn run(self) -> String {
        match self {
            Self::Spin(spin) => spin.run().to_owned(),
            Self::Call(call) => call.run().expect("the text suits each library"),
        }
    }
}

#[derive(Clone, Copy, Deserialize)]
struct Spin {
    micros: u32,
    lock: Option<Lock>,
}

impl Spin {
    fn run(self) -> &'static str {
        let mut left = Duration::from_micros(self.micros.into());
        if let Some(lock) = self.lock {
            while let Some(rest) = left.checked_sub(Lock::PERIOD) {
                lock.compute_one_period();
                left = rest;
            }
        }
        compute(left);
        "done\n"
    }
}

/// Which shared lock is held, and for how much of the work.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Lock {
    Tenth,
    Half,
    /// An `RwLock` for a tenth of the work. One hold in ten is a writer's.
    Rw,
}

impl Lock {
    const PERIOD: Duration = Duration::from_micros(100);

    fn compute_one_period(self) {
        static MUTEX: Mutex<()> = Mutex::new(());
        static RW_LOCK: RwLock<()> = RwLock::new(());
        // Counted across requests, since most have fewer than ten holds.
        static RW_HOLDS: AtomicU32 = AtomicU32::new(0);

        let held = match self {
            Self::Tenth | Self::Rw => Self::PERIOD / 10,
            Self::Half => Self::PERIOD / 2,
        };
        compute(Self::PERIOD - held);
        match self {
            Self::Tenth | Self::Half => compute_holding(MUTEX.lock(), held),
            Self::Rw if RW_HOLDS.fetch_add(1, Ordering::Relaxed).is_multiple_of(10) => {
                compute_holding(RW_LOCK.write(), held);
            }
            Self::Rw => compute_holding(RW_LOCK.read(), held),
        }
    }
}

fn compute_holding<Guard>(_guard: Guard, size: Duration) {
    compute(size);
}

/// Uses `size` of CPU time. A fixed number of steps would become an overload when the host slows.
fn compute(size: Duration) {
    /// A longer gap between two readings is a signal or a switch, and no progress.
    const LONGEST_STEP: Duration = Duration::from_micros(2);
    let (mut done, mut last) = (Duration::ZERO, Instant::now());
    while done < size {
        let now = Instant::now();
        if now - last < LONGEST_STEP {
            done += now - last;
        }
        last = now;
    }
}
