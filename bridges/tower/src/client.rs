//! The layer for a client: one span for each request that goes out.

use std::fmt;
use std::marker::PhantomData;
use std::task::{self, Poll};

use http::{Request, Response};
use http_body::Body;
use spanbus::how::AsError;
use spanbus::{Context, Failure, Operation, SpanKind};
use tower_layer::Layer;
use tower_service::Service;

use crate::propagator::inject_sentry_trace;
use crate::{Propagator, ResponseFuture, TracedBody, attributes};

/// Traces each request that a client makes, until the response's body ends, and sends the trace
/// along in W3C's headers and Sentry's. A status from 400 is an error, and so is any of gRPC's but `OK`.
/// The span is named by the method, and takes its host from the URI.
///
/// `How` is that of the client's [error](Failure), and is inferred.
#[must_use]
pub struct ClientLayer<How = AsError>(Propagator, PhantomData<fn() -> How>);

impl<How> ClientLayer<How> {
    /// A layer that sends no user context.
    pub fn new() -> Self {
        Self(Propagator::new(), PhantomData)
    }

    /// Sends these keys of the user context as baggage. The program's own values go to every host that the
    /// client calls.
    pub fn baggage(self, keys: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(self.0.baggage(keys), PhantomData)
    }

    /// Passes what a caller sent as baggage on to these hosts, beside private ones: see
    /// [`Propagator::baggage_hosts`].
    pub fn baggage_hosts(self, hosts: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(self.0.baggage_hosts(hosts), PhantomData)
    }
}

impl<How> Default for ClientLayer<How> {
    fn default() -> Self {
        Self::new()
    }
}

impl<How> Clone for ClientLayer<How> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}

impl<How> fmt::Debug for ClientLayer<How> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<S, How> Layer<S> for ClientLayer<How> {
    type Service = Client<S, How>;

    fn layer(&self, inner: S) -> Client<S, How> {
        Client { inner, layer: self.clone() }
    }
}

/// Made by [`ClientLayer`].
#[derive(Clone, Debug)]
pub struct Client<S, How = AsError> {
    inner: S,
    layer: ClientLayer<How>,
}

impl<S: Service<Request<A>, Response = Response<B>, Error: Failure<How>>, A, B: Body, How> Service<Request<A>>
    for Client<S, How>
{
    type Response = Response<TracedBody<B>>;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future, S::Error>;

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
            Failure::to_error_info,
            |context| {
                let uri = request.uri().clone();
                self.layer.0.inject_for(uri.host(), context, request.headers_mut());
                inject_sentry_trace(context, request.headers_mut());
                self.inner.call(request)
            },
        )
    }
}
