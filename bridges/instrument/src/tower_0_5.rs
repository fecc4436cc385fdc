//! Any HTTP client that is a tower service: a client span for each request, and a typed model call for one to a
//! provider's API.
//!
//! ```
//! use hyper_util::client::legacy::Client;
//! use hyper_util::rt::TokioExecutor;
//! use tower::ServiceExt;
//!
//! # async fn ask(request: http::Request<String>) -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::builder(TokioExecutor::new()).build_http();
//! let client = tower::ServiceBuilder::new().layer(spanbus_instrument::tower_0_5::layer()).service(client);
//! let response = client.oneshot(request).await?;
//! # Ok(())
//! # }
//! ```
//!
//! The service inside gets a [`RequestBody`]. For one that takes only a body type of its own, put
//! `.map_request(|request: Request<_>| request.map(TheirBody::new))` after the layer.

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{self, Poll, Waker, ready};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use pin_project_lite::pin_project;
use spanbus::how::AsError;
use spanbus::{ErrorInfo, Failure};
use spanbus_genai::exchange::Exchange;
use spanbus_tower::Propagator;
use tower::{Layer, Service};

use crate::body::data_in;
pub use crate::body::{RequestBody, ResponseBody};
use crate::client_error::fail;

/// A [`TracingLayer`] that sends no user context.
pub fn layer<How>() -> TracingLayer<How> {
    TracingLayer::new(Propagator::new())
}

/// Traces a request until its response's body ends, and sends the trace along in `traceparent`.
///
/// `How` is that of the client's [error](Failure), and is inferred.
#[must_use]
pub struct TracingLayer<How = AsError>(Propagator, PhantomData<fn() -> How>);

impl<How> TracingLayer<How> {
    /// Sends the headers that `propagator` makes, which may have the user context as baggage.
    pub fn new(propagator: Propagator) -> Self {
        Self(propagator, PhantomData)
    }
}

impl<How> Clone for TracingLayer<How> {
    fn clone(&self) -> Self {
        Self::new(self.0.clone())
    }
}

impl<How> fmt::Debug for TracingLayer<How> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TracingLayer").field(&self.0).finish()
    }
}

impl<S, How> Layer<S> for TracingLayer<How> {
    type Service = Tracing<S, How>;

    fn layer(&self, inner: S) -> Tracing<S, How> {
        Tracing { inner, layer: self.clone() }
    }
}

/// Made by [`TracingLayer`].
#[derive(Clone, Debug)]
pub struct Tracing<S, How = AsError> {
    inner: S,
    layer: TracingLayer<How>,
}

impl<S, A, B, How> Service<Request<A>> for Tracing<S, How>
where
    S: Service<Request<RequestBody<A>>, Response = Response<B>, Error: Failure<How>>,
    A: Body<Data = Bytes>,
    B: Body<Data = Bytes, Error: fmt::Display>,
{
    type Response = Response<ResponseBody<B>>;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future, S::Error>;

    fn poll_ready(&mut self, task: &mut task::Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(task)
    }

    fn call(&mut self, request: Request<A>) -> Self::Future {
        let (mut head, body) = request.into_parts();
        let mut body = Box::pin(body);
        // A body that is in memory comes at once, in one piece.
        let mut first = None;
        if body.size_hint().exact() > Some(0)
            && let Poll::Ready(frame) =
                body.as_mut().poll_frame(&mut task::Context::from_waker(Waker::noop()))
        {
            first = frame;
        }
        let whole = data_in(&first).filter(|_| body.size_hint().exact() == Some(0));
        let exchange = Exchange::start(&head.method, &head.uri, whole.map(Bytes::as_ref));

        let inside = exchange.context().cloned().unwrap_or_default();
        self.layer.0.inject_for(head.uri.host(), &inside, &mut head.headers);
        let request = Request::from_parts(head, RequestBody::new(first, body, exchange.request_tap()));
        let sent = inside.run(|| self.inner.call(request));
        ResponseFuture { sent, exchange: Some(exchange), describe: Failure::to_error_info }
    }
}

pin_project! {
    /// The future of [`Tracing`]. Dropping it closes the span as cancelled.
    #[derive(Debug)]
    pub struct ResponseFuture<F, E> {
        #[pin]
        sent: F,
        exchange: Option<Exchange>,
        describe: fn(&E) -> ErrorInfo,
    }
}

impl<F: Future<Output = Result<Response<B>, E>>, B: Body<Error: fmt::Display>, E> Future
    for ResponseFuture<F, E>
{
    type Output = Result<Response<ResponseBody<B>>, E>;

    fn poll(self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let inside = this.exchange.as_ref().and_then(Exchange::context).cloned().unwrap_or_default();
        let result = ready!(inside.run(|| this.sent.poll(task)));
        let mut exchange = this.exchange.take().expect("a future is not polled once it is ready");
        let response = result.inspect_err(|error| fail(&mut exchange, (this.describe)(error)))?;
        exchange.head(response.status(), response.headers());
        let on_error = |exchange: &mut Exchange, error: &B::Error| fail(exchange, ErrorInfo::of(error));
        Poll::Ready(Ok(response.map(|body| ResponseBody::new(body, exchange, on_error))))
    }
}
