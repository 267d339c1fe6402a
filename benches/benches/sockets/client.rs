//! A keep-alive client that never sleeps: its caller spins on `poll`.

use std::io::{ErrorKind, Read, Write};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};

use crate::Result;
use crate::host::Gaps;
use crate::http::{Answers, Request, Response};

const MOST_CONNECTIONS: usize = 8_192;
/// How long answers are awaited once nothing more is to be sent.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// A request in flight.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Ticket {
    slot: usize,
    request: Request,
    due: Instant,
}

pub struct Reply {
    pub request: Request,
    pub due: Instant,
    /// From when it was due, however late it was sent.
    pub took: Duration,
    /// `None` if the connection closed first.
    pub response: Option<Response>,
}

struct Connection {
    stream: TcpStream,
    buffer: Vec<u8>,
    ticket: Option<Ticket>,
    /// Whether `buffer` holds a request that waits for the connection to open.
    is_unsent: bool,
}

pub struct Client {
    address: SocketAddr,
    poll: Poll,
    events: Events,
    connections: Vec<Option<Connection>>,
    /// The most recently used is last, and is used next.
    idle: Vec<usize>,
    closed: Vec<usize>,
    pub gaps: Gaps,
}

impl Client {
    /// Opens a pool, and uses each connection once so that the server has accepted it.
    pub fn connect(address: SocketAddr, connections: usize) -> Result<Self> {
        let mut client = Self {
            address,
            poll: Poll::new()?,
            events: Events::with_capacity(256),
            connections: Vec::new(),
            idle: Vec::new(),
            closed: Vec::new(),
            gaps: Gaps::new(),
        };
        for _ in 0..connections {
            client.call(Request::Ping, 1)?;
            client.idle.clear();
        }
        client.idle.extend(0..connections);
        Ok(client)
    }

    pub fn in_flight(&self) -> usize {
        self.connections.len() - self.idle.len() - self.closed.len()
    }

    /// Sends `copies` of a request at once, and waits for a 200 to each.
    pub fn call(&mut self, request: Request, copies: usize) -> Result<()> {
        let start = Instant::now();
        (0..copies).try_for_each(|_| self.send(request, start).map(drop))?;
        let mut replies = Vec::new();
        while replies.len() < copies {
            if self.poll(&mut replies)? > start + PATIENCE {
                return Err(format!("{request:?} got no answer").into());
            }
        }
        let mut answers = Answers::default();
        replies.iter().try_for_each(|reply| answers.check(request, reply.response.as_ref()))
    }

    /// Sends on an idle connection, or else on a new one.
    pub fn send(&mut self, request: Request, due: Instant) -> Result<Ticket> {
        let slot = self.idle.pop().map_or_else(|| self.open(), Ok)?;
        let connection = self.connections[slot].as_mut().expect("an idle connection is open");
        request.write_to(&mut connection.buffer)?;
        connection.flush()?;
        if connection.is_unsent {
            let interest = Interest::READABLE | Interest::WRITABLE;
            self.poll.registry().reregister(&mut connection.stream, Token(slot), interest)?;
        }
        self.gaps.now();
        Ok(*connection.ticket.insert(Ticket { slot, request, due }))
    }

    /// Closes the connection if the request is still unanswered, and says whether it was.
    pub fn hang_up(&mut self, ticket: Ticket) -> bool {
        let is_waiting = |connection: &mut Connection| connection.ticket == Some(ticket);
        let closed = self.connections[ticket.slot].take_if(is_waiting);
        closed.inspect(|_| self.closed.push(ticket.slot)).is_some()
    }

    /// Adds the replies that have come, and gives the time.
    pub fn poll(&mut self, replies: &mut Vec<Reply>) -> Result<Instant> {
        match self.poll.poll(&mut self.events, Some(Duration::ZERO)) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error.into()),
            _ => {}
        }
        for Token(slot) in self.events.iter().map(|event| event.token()) {
            let Some(connection) = &mut self.connections[slot] else { continue };
            if connection.is_unsent {
                connection.flush()?;
                continue;
            }
            let response = match connection.receive()? {
                Received::Nothing => continue,
                Received::Response(response) => Some(response),
                Received::End => None,
            };
            let ticket = connection.ticket.take();
            if response.is_some() {
                ticket.ok_or("the server answered twice")?;
                self.idle.push(slot);
            } else {
                self.connections[slot] = None;
                self.idle.retain(|&idle| idle != slot);
                self.closed.push(slot);
            }
            if let Some(Ticket { request, due, .. }) = ticket {
                replies.push(Reply { request, due, took: self.gaps.now() - due, response });
            }
        }
        Ok(self.gaps.now())
    }

    fn open(&mut self) -> Result<usize> {
        let slot = self.closed.pop().unwrap_or(self.connections.len());
        if slot == MOST_CONNECTIONS {
            return Err(format!("the server is {MOST_CONNECTIONS} requests behind").into());
        }
        // On loopback the kernel completes this at once, unless the server's backlog is full.
        let mut stream = TcpStream::connect(self.address)
            .map_err(|error| format!("cannot open connection {slot} (see `ulimit -n`): {error}"))?;
        stream.set_nodelay(true)?;
        self.poll.registry().register(&mut stream, Token(slot), Interest::READABLE)?;
        self.connections.resize_with(self.connections.len().max(slot + 1), || None);
        self.connections[slot] =
            Some(Connection { stream, buffer: Vec::new(), ticket: None, is_unsent: false });
        Ok(slot)
    }
}

enum Received {
    Nothing,
    Response(Response),
    End,
}

impl Connection {
    /// Sends the request in `buffer`, unless the connection is still opening.
    fn flush(&mut self) -> Result<()> {
        // The socket's buffer is empty, so it takes all of the request or none.
        match self.stream.write_all(&self.buffer) {
            Ok(()) => self.buffer.clear(),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error.into()),
        }
        self.is_unsent = !self.buffer.is_empty();
        Ok(())
    }

    fn receive(&mut self) -> Result<Received> {
        let mut chunk = [0; 512];
        loop {
            match self.stream.read(&mut chunk) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    return Ok(Received::Nothing);
                }
                Ok(0) | Err(_) => return Ok(Received::End),
                Ok(read) => self.buffer.extend(&chunk[..read]),
            }
            if let Some(response) = Response::parse(&self.buffer)? {
                self.buffer.clear();
                return Ok(Received::Response(response));
            }
        }
    }
}
