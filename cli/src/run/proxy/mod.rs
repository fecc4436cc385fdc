//! The recording proxy: passes a request to its upstream and the reply back, and shows both to an [`Exchange`].
//!
//! Traffic comes first. A [`reply`] is passed on piece by piece, and a [`request`] is waited for only briefly. When one
//! side hangs up, its body is dropped or fails, which closes the other side's connection.

mod client;
mod content;
mod headers;
mod reply;
mod request;
mod session;
mod usage;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use http_body_util::BodyExt;
use hyper::body::Bytes;
use hyper::header::{CONTENT_LENGTH, HOST};
use hyper::http::request::Parts;
use hyper::upgrade::OnUpgrade;
use hyper::{StatusCode, Uri, Version};
use hyper_util::rt::TokioIo;
use serde_json::json;
use spanbus::internal::received::remember;
use spanbus::internal::span::watch_for_quotes;
use spanbus::{Content, Context, ErrorInfo, context, payload};
use spanbus_genai::exchange::Exchange;
use spanbus_genai::keys;

use self::client::{Client, Failure};
use self::content::CallContent;
use self::reply::Reply;
use self::request::Upload;
use self::usage::UsageFrame;
use crate::http::{self, Hangup, Request, Response};

/// A larger request is read on another thread, so that the streams on this one go on.
const QUICK_REQUEST_BYTES: usize = 256 << 10;

pub(super) struct Proxy {
    client: Client,
    run: Context,
    asks_usage: bool,
    /// How many connections were upgraded, and so not read.
    pub(super) tunnels: AtomicU64,
}

impl Proxy {
    pub(super) fn new(run: Context, asks_usage: bool) -> Self {
        Self { client: Client::new(), run, asks_usage, tunnels: AtomicU64::new(0) }
    }

    pub(super) async fn forward(&self, url: Uri, mut request: Request) -> Result<Response, Hangup> {
        let childs_upgrade = request.extensions_mut().remove::<OnUpgrade>();
        let (mut head, body) = request.into_parts();
        head.uri = url;
        let mut upload = Upload::gather(body).await?;
        let whole = upload.whole();
        let mut exchange = self.start_exchange(&head, whole.clone()).await?;
        let content = exchange.context().map(|call| CallContent::new(&self.run, call));
        upload.show_to(exchange.request_tap());

        let asking =
            whole.as_ref().filter(|_| self.asks_usage).and_then(|body| usage::asking(&head.uri, body));
        let usage_frame = asking.is_some().then(UsageFrame::default);
        headers::drop_those_of_the_hop(&mut head.headers, childs_upgrade.is_some());
        headers::accept_readable_encodings(&mut head.headers, usage_frame.is_none());
        if let Some(body) = asking {
            head.headers.insert(CONTENT_LENGTH, body.len().into());
            upload = Upload::of(body.into());
        }
        let host = head.uri.authority().map_or("", |host| host.as_str()).to_owned();
        head.headers.insert(HOST, host.parse()?);
        head.version = Version::HTTP_11;

        let mut response = match self.client.send(hyper::Request::from_parts(head, upload)).await {
            Ok(response) => response,
            Err(failure) => return fail(exchange, &host, failure),
        };
        exchange.head(response.status(), response.headers());
        if let Some(body) = whole.filter(|_| !response.status().is_success()) {
            // The refusal may quote the request, and the child's own telemetry may repeat that.
            remember(
                &self.run,
                &payload! { "request" => Content::new(String::from_utf8_lossy(&body)).capture(false) },
            );
        }
        let is_upgrade = response.status() == StatusCode::SWITCHING_PROTOCOLS;
        if let Some(childs) = childs_upgrade.filter(|_| is_upgrade) {
            self.tunnels.fetch_add(1, Relaxed);
            tokio::spawn(tunnel(childs, hyper::upgrade::on(&mut response)));
        }
        headers::drop_those_of_the_hop(response.headers_mut(), is_upgrade);
        let usage_frame = usage_frame.filter(|_| headers::is_plain_event_stream(response.headers()));
        if usage_frame.is_some() {
            response.headers_mut().remove(CONTENT_LENGTH);
        }
        *response.version_mut() = Version::HTTP_11;
        Ok(response.map(|body| Reply::new(body, exchange, content, usage_frame).boxed_unsync()))
    }

    async fn start_exchange(&self, head: &Parts, body: Option<Bytes>) -> Result<Exchange, Hangup> {
        let header = |name| head.headers.get(name)?.to_str().ok();
        let parent = super::continued(&self.run, header("traceparent"), header("tracestate"));
        let mut parent = parent
            .filter(|parent| parent.span_id() != self.run.span_id())
            .unwrap_or_else(|| self.run.clone());
        let (method, url, named) =
            (head.method.clone(), head.uri.clone(), session::in_headers(&head.headers));
        let is_quick = body.as_ref().is_none_or(|body| body.len() <= QUICK_REQUEST_BYTES);
        let start = move || {
            if let Some(session) = named.or_else(|| session::in_body(body.as_ref()?)) {
                parent = parent.with_user(context! { keys::SESSION_ID => session });
            }
            parent.run(|| Exchange::start(&method, &url, body.as_deref()))
        };
        let exchange = if is_quick { start() } else { tokio::task::spawn_blocking(start).await? };

        // A provider's error may repeat a key, which need have no form that the privacy pass knows.
        let keys = payload! { "keys" => Content::new(headers::credentials(head)).capture(false) };
        remember(&self.run, &keys);
        if let Some(call) = exchange.context() {
            watch_for_quotes(call, &keys);
        }
        Ok(exchange)
    }
}

/// An upstream that hung up is passed on as a hang-up. For any other failure, the child is told the cause.
fn fail(mut exchange: Exchange, host: &str, failure: Failure) -> Result<Response, Hangup> {
    let (Failure::Unreachable(error) | Failure::HungUp(error)) = &failure;
    let chain = std::iter::successors(Some(&**error as &dyn std::error::Error), |error| error.source());
    let causes = chain.map(ToString::to_string).collect::<Vec<_>>().join(": ");
    if let Failure::HungUp(error) = failure {
        exchange.fail(ErrorInfo::new("connection_lost", causes));
        return Err(error);
    }
    let message = format!("cannot reach {host}: {causes}");
    exchange.head(StatusCode::BAD_GATEWAY, &hyper::HeaderMap::new());
    exchange.fail(ErrorInfo::new("unreachable", &message));
    let body = json!({ "error": { "type": "unreachable", "message": format!("spanbus run {message}") } });
    Ok(http::response(StatusCode::BAD_GATEWAY, "application/json", body.to_string()))
}

async fn tunnel(child: OnUpgrade, upstream: OnUpgrade) -> Result<(), Hangup> {
    let (mut child, mut upstream) = (TokioIo::new(child.await?), TokioIo::new(upstream.await?));
    tokio::io::copy_bidirectional(&mut child, &mut upstream).await?;
    Ok(())
}
