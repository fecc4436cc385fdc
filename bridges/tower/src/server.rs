//! The layer for a server: one span for each request that comes in.

use std::fmt::Display;
use std::task::{self, Poll};

use http::{Extensions, Request, Response, Uri};
use http_body::Body;
use spanbus::{Context, ErrorInfo, Operation, SpanKind};
use tower_layer::Layer;
use tower_service::Service;

use crate::{Propagator, ResponseFuture, TracedBody, attributes, sentry};

type Route = for<'a> fn(&'a Uri, &'a Extensions) -> Option<&'a str>;

/// Traces each request that a server handles, in the caller's trace, until the response's body ends
/// or the client leaves. A status from 500 is an error, and so is a `grpc-status` that blames the server.
///
/// The span is named by method and route. With the `axum` feature and `Router::layer`, the route is
/// axum's. The request's extensions have the span's [`Context`], for middleware to record on.
/// With no route, the name is the method alone. A repeated trace header is not valid.
///
/// The gRPC codes that blame the server are `UNKNOWN`, `DEADLINE_EXCEEDED`, `UNIMPLEMENTED`, `INTERNAL`, `UNAVAILABLE`
/// and `DATA_LOSS`.
///
/// The host and port are the first well-formed value of `Forwarded`, `X-Forwarded-Host`, the URI and `Host`. The scheme
/// is that of `Forwarded`, `X-Forwarded-Proto` or the URI, or else `http`. An [`untrusted`](Self::untrusted) layer
/// reads these too.
///
/// The standard members of a trusted caller's Sentry sampling context go in the span's field `sentry.dsc`.
#[derive(Clone, Debug)]
#[must_use]
pub struct ServerLayer {
    propagator: Propagator,
    trusts_callers: bool,
    route: Route,
}

impl ServerLayer {
    /// A layer that trusts callers' trace headers and takes no baggage.
    pub fn new() -> Self {
        #[cfg(feature = "axum")]
        let route: Route = |_, extensions| extensions.get().map(axum::extract::MatchedPath::as_str);
        #[cfg(not(feature = "axum"))]
        let route: Route = |_, _| None;
        Self { propagator: Propagator::new(), trusts_callers: true, route }
    }

    /// Takes these keys from callers' baggage into the user context.
    pub fn baggage(self, keys: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { propagator: Propagator::with_baggage(keys), ..self }
    }

    /// For a public edge: each request starts a trace that only links to the caller's, so callers
    /// choose neither ids nor sampling nor user context.
    pub fn untrusted(self) -> Self {
        Self { trusts_callers: false, ..self }
    }

    /// Sets how to find a request's route: a template such as `/users/{id}`, never the path itself.
    pub fn route(self, route: for<'a> fn(&'a Uri, &'a Extensions) -> Option<&'a str>) -> Self {
        Self { route, ..self }
    }
}

impl Default for ServerLayer {
    fn default() -> Self {
        Self::new()
    }
}

impl<S> Layer<S> for ServerLayer {
    type Service = Server<S>;

    fn layer(&self, inner: S) -> Server<S> {
        Server { inner, layer: self.clone() }
    }
}

/// Made by [`ServerLayer`].
#[derive(Clone, Debug)]
pub struct Server<S> {
    inner: S,
    layer: ServerLayer,
}

impl<S: Service<Request<A>, Response = Response<B>, Error: Display>, A, B: Body> Service<Request<A>>
    for Server<S>
{
    type Response = Response<TracedBody<B>>;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future, S::Error>;

    fn poll_ready(&mut self, task: &mut task::Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(task)
    }

    fn call(&mut self, mut request: Request<A>) -> Self::Future {
        let caller = self.layer.propagator.extract(request.headers());
        let route = (self.layer.route)(request.uri(), request.extensions());
        let operation = Operation::new(attributes::span_name(&request, route))
            .payload(attributes::of_server(&request, route));
        let (operation, parent) = if self.layer.trusts_callers {
            (operation.payload(sentry::field(&caller)), caller)
        } else {
            (operation.link(&caller), Context::current().without_span())
        };
        ResponseFuture::start(
            operation,
            parent,
            &request.method().clone(),
            SpanKind::Server,
            ErrorInfo::of,
            |context| {
                request.extensions_mut().insert(context.clone());
                self.inner.call(request)
            },
        )
    }
}
