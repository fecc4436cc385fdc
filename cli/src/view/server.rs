//! The loopback server behind the page.
//!
//! It answers only a request that names a loopback host, which keeps out a web page whose own name
//! resolves to 127.0.0.1, and that has the token, which keeps out other programs. Every answer comes
//! from the store: no request can name a file.
//!
//! Anyone on the machine can read a browser's arguments. So the browser is given a *ticket*, which it can
//! trade for the token once.

use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use serde::Serialize;

use super::http::{Request, Response};
use super::store::SharedStore;
use super::{page, wire};
use crate::Error;

const LOOPBACK_HOSTS: [&str; 2] = ["127.0.0.1", "localhost"];
const SILENCE_LIMIT: Duration = Duration::from_secs(10);
/// Accepting fails while the process has no file descriptor to spare.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// How many traces go in one answer, so that the page shows the first while it gets the rest.
const MAX_CHANGES: usize = 20_000;
/// A browser opens six.
const MAX_CONNECTIONS: usize = 64;

pub(super) struct Server {
    listener: TcpListener,
    port: u16,
    token: String,
    ticket: String,
    is_ticket_used: AtomicBool,
    store: Arc<SharedStore>,
}

impl Server {
    /// Port 0 is any free one.
    pub(super) fn bind(port: u16, store: Arc<SharedStore>) -> Result<Self, Error> {
        let cannot_listen = |error| Error::new(format!("cannot listen on port {port}: {error}"));
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(cannot_listen)?;
        let port = listener.local_addr().map_err(cannot_listen)?.port();
        Ok(Self { listener, port, token: secret()?, ticket: secret()?, is_ticket_used: false.into(), store })
    }

    /// The page's address, with the token.
    pub(super) fn address(&self) -> String {
        format!("http://127.0.0.1:{}/?token={}", self.port, self.token)
    }

    /// An address that opens the page once.
    pub(super) fn address_for_browser(&self) -> String {
        format!("http://127.0.0.1:{}/?ticket={}", self.port, self.ticket)
    }

    /// Each connection takes a thread, because a browser opens some that it leaves idle. Further ones wait their turn.
    pub(super) fn run(&self) {
        let accept = || {
            for connection in self.listener.incoming() {
                match connection {
                    Ok(connection) => self.handle(&connection),
                    Err(_) => thread::sleep(ACCEPT_RETRY),
                }
            }
        };
        thread::scope(|scope| {
            for _ in 1..MAX_CONNECTIONS {
                // With fewer threads, it only serves fewer at once.
                let _ = thread::Builder::new().spawn_scoped(scope, accept);
            }
            accept();
        });
    }

    /// A connection that fails is the client's concern alone.
    fn handle(&self, connection: &TcpStream) {
        let _ = connection.set_read_timeout(Some(SILENCE_LIMIT));
        let _ = connection.set_write_timeout(Some(SILENCE_LIMIT));
        if let Some(request) = Request::read(connection) {
            let _ = self.respond(&request).write(connection);
        }
    }

    fn respond(&self, request: &Request) -> Response {
        if !request.host.as_deref().is_some_and(is_loopback) {
            return Response::refusal("403 Forbidden", "The host must be 127.0.0.1 or localhost.");
        }
        if is_same_secret(&request.parameter("ticket"), &self.ticket)
            && !self.is_ticket_used.swap(true, SeqCst)
        {
            return Response::redirect(format!("/?token={}", self.token));
        }
        if !is_same_secret(&request.parameter("token"), &self.token) {
            return Response::refusal("403 Forbidden", "Open the whole address that `spanbus view` printed.");
        }
        if request.method != "GET" {
            return Response::refusal("400 Bad Request", "Only GET is answered.");
        }
        self.route(request).unwrap_or_else(|| Response::refusal("404 Not Found", "There is no such thing."))
    }

    fn route(&self, request: &Request) -> Option<Response> {
        let store = || self.store.settled();
        Some(match request.path.as_str() {
            "/" => Response::ok("text/html", page::served()),
            "/api/changes" => json(&store().changes(request.parameter("since").parse().ok()?, MAX_CHANGES)),
            "/api/trace" => answer(store().trace(request.parameter("id").parse().ok()?)?),
            "/api/search" => answer(store().search(&serde_json::from_str(&request.parameter("terms")).ok()?)),
            "/api/session" => answer(store().session(&request.parameter("id"))),
            "/api/summary" => json(&store().summary()),
            _ => return None,
        })
    }
}

fn secret() -> Result<String, Error> {
    let mut random = [0; 16];
    getrandom::fill(&mut random).map_err(|error| Error::new(format!("cannot make a token: {error}")))?;
    Ok(format!("{:032x}", u128::from_le_bytes(random)))
}

fn json(answer: &impl Serialize) -> Response {
    Response::ok("application/json", wire::to_json(answer))
}

fn answer(result: Result<impl Serialize, Error>) -> Response {
    match result {
        Ok(answer) => json(&answer),
        Err(Error::Message(message)) => Response::refusal("500 Internal Server Error", &message),
        Err(Error::OutputClosed) => unreachable!("the store prints nothing"),
    }
}

/// Any port will do, since a tunnel such as `ssh -L` may change it.
fn is_loopback(host: &str) -> bool {
    let (name, port) = host.split_once(':').unwrap_or((host, "80"));
    LOOPBACK_HOSTS.iter().any(|known| known.eq_ignore_ascii_case(name)) && port.parse::<u16>().is_ok()
}

/// Looks at every byte, so that the time taken does not tell how much of a guess was right.
fn is_same_secret(given: &str, secret: &str) -> bool {
    let difference = given.bytes().zip(secret.bytes()).fold(0, |bits, (one, other)| bits | (one ^ other));
    given.len() == secret.len() && difference == 0
}
