//! The layer for a client: one span for each request that goes out.

use std::fmt::Display;
use std::task::{self, Poll};

use http::{Request, Response};
use http_body::Body;
use spanbus::{Context, Operation, SpanKind};
use tower_layer::Layer;
use tower_service::Service;

use crate::propagator::inject_sentry_trace;
use crate::{Propagator, ResponseFuture, TracedBody, attributes};

/// Traces each request that a client makes, until the response's body ends, and sends the trace
/// along in W3C's headers and Sentry's. A status from 400 is an error, and so is any of gRPC's but `OK`.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ClientLayer(Propagator);

impl ClientLayer {
    /// A layer that sends no user context.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sends these keys of the user context as baggage. The program's own values go to every host that the
    /// client calls.
    pub fn baggage(self, keys: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(self.0.baggage(keys))
    }

    /// Passes what a caller sent as baggage on to these hosts, beside private ones: see
    /// [`Propagator::baggage_hosts`].
    pub fn baggage_hosts(self, hosts: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(self.0.baggage_hosts(hosts))
    }
}

impl<S> Layer<S> for ClientLayer {
    type Service = Client<S>;

    fn layer(&self, inner: S) -> Client<S> {
        Client { inner, propagator: self.0.clone() }
    }
}

/// Made by [`ClientLayer`].
#[derive(Clone, Debug)]
pub struct Client<S> {
    inner: S,
    propagator: Propagator,
}

impl<S: Service<Request<A>, Response = Response<B>, Error: Display>, A, B: Body> Service<Request<A>>
    for Client<S>
{
    type Response = Response<TracedBody<B>>;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future>;

    fn poll_ready(&mut self, task: &mut task::Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(task)
    }

    fn call(&mut self, mut request: Request<A>) -> Self::Future {
        let operation =
            Operation::new(attributes::span_name(&request, None)).payload(attributes::of_client(&request));
        ResponseFuture::start(
            operation,
            Context::current(),
            &request.method().clone(),
            SpanKind::Client,
            |context| {
                let uri = request.uri().clone();
                self.propagator.inject_for(uri.host(), context, request.headers_mut());
                inject_sentry_trace(context, request.headers_mut());
                self.inner.call(request)
            },
        )
    }
}
