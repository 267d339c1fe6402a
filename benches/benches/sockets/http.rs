//! As much HTTP/1.1 as the service needs, and a check of its answers.

use std::collections::HashMap;
use std::io::Write;

use crate::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Request {
    Ping,
    Heavy {
        route: Route,
        kib: u32,
    },
    /// For the example `synthetic`.
    Synthetic {
        path: &'static str,
        micros: u32,
        lock: Option<Lock>,
    },
}

/// Which shared lock a synthetic request holds, and for how much of its work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Lock {
    Tenth,
    Half,
    Rw,
}

/// A heavy route, and whether it takes the service's shared lock for a tenth of its work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Route {
    pub path: &'static str,
    pub takes_lock: bool,
}

impl Route {
    pub const COMPRESS: Self = Self { path: "/compress", takes_lock: false };
    pub const HASH: Self = Self { path: "/hash", takes_lock: false };
    pub const RESIZE: Self = Self { path: "/resize", takes_lock: false };
}

impl Request {
    pub fn write_to(self, buffer: &mut Vec<u8>) -> Result<()> {
        match self {
            Self::Ping => buffer.extend(b"GET /ping"),
            Self::Heavy { route: Route { path, takes_lock }, kib } => write!(
                buffer,
                "GET {path}?kib={kib}{}",
                if takes_lock { "&lock=true" } else { "" }
            )?,
            Self::Synthetic { path, micros, lock } => {
                let lock = match lock {
                    None => "",
                    Some(Lock::Tenth) => "&lock=tenth",
                    Some(Lock::Half) => "&lock=half",
                    Some(Lock::Rw) => "&lock=rw",
                };
                write!(buffer, "GET {path}?micros={micros}{lock}")?;
            }
        }
        buffer.extend(b" HTTP/1.1\r\nhost: localhost\r\n\r\n");
        Ok(())
    }
}

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    pub has_retry_after: bool,
    /// The CPU time of a heavy call in seconds, if the server gives it.
    pub cpu_time: Option<f64>,
    body: String,
}

impl Response {
    /// `None` if more is to come.
    pub fn parse(bytes: &[u8]) -> Result<Option<Self>> {
        let Some(end) = bytes.windows(4).position(|four| four == b"\r\n\r\n") else {
            return Ok(None);
        };
        let (head, body) = (str::from_utf8(&bytes[..end])?, &bytes[end + 4..]);
        // hyper writes names in lower case.
        let header = |name| head.lines().find_map(|line| line.strip_prefix(name));
        let length: usize =
            header("content-length: ").ok_or("a response has no length")?.parse()?;
        if body.len() < length {
            return Ok(None);
        }
        let cpu_millis = header("server-timing: cpu;dur=").map(str::parse::<f64>).transpose()?;
        Ok(Some(Self {
            status: head.split(' ').nth(1).ok_or("a response has no status")?.parse()?,
            has_retry_after: header("retry-after: ").is_some_and(|s| s.parse::<u32>().is_ok()),
            cpu_time: cpu_millis.map(|millis| millis / 1e3),
            body: str::from_utf8(body)?.to_owned(),
        }))
    }
}

/// The first answer to each request, which every later one must match, whichever server gives it.
#[derive(Default)]
pub struct Answers(HashMap<Request, String>);

impl Answers {
    /// `None` stands for a connection that closed without an answer.
    pub fn check(&mut self, request: Request, response: Option<&Response>) -> Result<()> {
        let Some(Response { status: 200, body, .. }) = response else {
            return Err(format!("{request:?} got {response:?}, and not a 200").into());
        };
        let first = self.0.entry(request).or_insert_with(|| body.clone());
        if first != body {
            return Err(format!("{request:?} got {body:?}, but earlier {first:?}").into());
        }
        Ok(())
    }
}
