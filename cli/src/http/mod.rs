//! The HTTP server under the viewer, the proxy and the OTLP receiver: hyper, on loopback, on one thread.
//!
//! Loopback keeps out other machines. [`access`] keeps out this one's web pages and other programs.

pub(crate) mod access;

use std::net::Ipv4Addr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{StatusCode, Uri};
use hyper_util::rt::{TokioIo, TokioTimer};
use percent_encoding::percent_decode_str;
use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::Runtime;
use tokio::task::JoinSet;

use crate::Error;

/// Accepting fails while the process has no file descriptor to spare.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
const BACKLOG: u32 = 4096;

pub(crate) type Request = hyper::Request<Incoming>;
pub(crate) type Response = hyper::Response<UnsyncBoxBody<Bytes, Hangup>>;
/// Closes the connection, in the place of an answer or in the middle of one.
pub(crate) type Hangup = Box<dyn std::error::Error + Send + Sync>;
pub(crate) type Answer = Pin<Box<dyn Future<Output = Result<Response, Hangup>> + Send>>;

pub(crate) trait Service: Send + Sync {
    fn answer(self: Arc<Self>, request: Request) -> Answer;
}

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// Further ones wait their turn.
    pub(crate) connections: usize,
    /// How long a connection may wait for a request's head.
    pub(crate) idle: Duration,
    pub(crate) keeps_alive: bool,
}

pub(crate) fn runtime() -> Result<Runtime, Error> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(|error| Error::new(format!("cannot start a server: {error}")))
}

pub(crate) struct Server {
    listener: TcpListener,
    pub(crate) port: u16,
    /// One that fails is its client's concern alone.
    connections: JoinSet<hyper::Result<()>>,
}

impl Server {
    /// Port 0 is any free one. It must be called inside the [`runtime`].
    pub(crate) fn bind(port: u16) -> Result<Self, Error> {
        let listen = || {
            let socket = TcpSocket::new_v4()?;
            // On Windows this would let another program take the port.
            socket.set_reuseaddr(cfg!(unix))?;
            socket.bind((Ipv4Addr::LOCALHOST, port).into())?;
            let listener = socket.listen(BACKLOG)?;
            Ok(Self { port: listener.local_addr()?.port(), listener, connections: JoinSet::new() })
        };
        listen().map_err(|error: std::io::Error| Error::new(format!("cannot listen on port {port}: {error}")))
    }

    /// Accepts connections for as long as it is awaited.
    pub(crate) async fn serve(
        &mut self,
        limits: Limits,
        service: Arc<dyn Service>,
    ) -> std::convert::Infallible {
        let mut protocol = http1::Builder::new();
        protocol.timer(TokioTimer::new()).header_read_timeout(limits.idle).keep_alive(limits.keeps_alive);
        // A proxy passes headers on as they came.
        protocol.preserve_header_case(true).auto_date_header(false);
        loop {
            while self.connections.try_join_next().is_some() {}
            if self.connections.len() >= limits.connections {
                self.connections.join_next().await;
            }
            let Ok((socket, _)) = self.listener.accept().await else {
                tokio::time::sleep(ACCEPT_RETRY).await;
                continue;
            };
            let _ = socket.set_nodelay(true);
            let service = Arc::clone(&service);
            let answer = service_fn(move |request| Arc::clone(&service).answer(request));
            let connection = protocol.serve_connection(TokioIo::new(socket), answer).with_upgrades();
            self.connections.spawn(connection);
        }
    }

    /// Drops every connection, with the answer that it was giving.
    pub(crate) async fn close(mut self) {
        self.connections.shutdown().await;
    }
}

pub(crate) fn response(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()).map_err(Into::into).boxed_unsync());
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

pub(crate) fn refusal(status: StatusCode, reason: &str) -> Response {
    response(status, "text/plain; charset=utf-8", format!("{reason}\n"))
}

/// The names in the query, each with its decoded value.
pub(crate) fn parameters(url: &Uri) -> impl Iterator<Item = (&str, String)> {
    let pairs = url.query().unwrap_or_default().split('&').filter_map(|pair| pair.split_once('='));
    pairs.map(|(name, value)| {
        (name, percent_decode_str(&value.replace('+', " ")).decode_utf8_lossy().into_owned())
    })
}
