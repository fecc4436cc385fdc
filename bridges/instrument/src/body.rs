//! Bodies that pass on unchanged, and show each piece to an [`Exchange`] on the way.

use std::fmt;
use std::pin::Pin;
use std::task::{self, Poll, ready};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use spanbus_genai::exchange::{Exchange, RequestTap};

type Polled<E> = Option<Result<Frame<Bytes>, E>>;

/// A request's body, with the same bytes as the one that it was made from.
pub struct RequestBody<B: Body> {
    /// What was taken from the body to start the call.
    first: Option<Result<Frame<Bytes>, B::Error>>,
    rest: Pin<Box<B>>,
    tap: Option<RequestTap>,
}

impl<B: Body> RequestBody<B> {
    pub(crate) fn new(first: Polled<B::Error>, rest: Pin<Box<B>>, tap: Option<RequestTap>) -> Self {
        Self { first, rest, tap }
    }
}

/// Nothing in it is pinned but what is in the box.
impl<B: Body> Unpin for RequestBody<B> {}

impl<B: Body<Data = Bytes>> Body for RequestBody<B> {
    type Data = Bytes;
    type Error = B::Error;

    fn poll_frame(mut self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<Polled<B::Error>> {
        let frame = match self.first.take() {
            Some(first) => Some(first),
            None => ready!(self.rest.as_mut().poll_frame(task)),
        };
        if let (Some(tap), Some(data)) = (&self.tap, data_in(&frame)) {
            tap.data(data);
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.first.is_none() && self.rest.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let (first, rest) = (data_in(&self.first).map_or(0, Bytes::len) as u64, self.rest.size_hint());
        let mut hint = SizeHint::new();
        hint.set_lower(rest.lower().saturating_add(first));
        if let Some(upper) = rest.upper() {
            hint.set_upper(upper.saturating_add(first));
        }
        hint
    }
}

impl<B: Body> fmt::Debug for RequestBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestBody").finish_non_exhaustive()
    }
}

pub(crate) fn data_in<E>(frame: &Polled<E>) -> Option<&Bytes> {
    frame.as_ref()?.as_ref().ok()?.data_ref()
}

pin_project! {
    /// A response's body, which keeps the request's span open until it ends or is dropped.
    pub struct ResponseBody<B: Body> {
        #[pin]
        body: B,
        exchange: Exchange,
        fail: fn(&mut Exchange, &B::Error),
    }
}

impl<B: Body> ResponseBody<B> {
    /// `exchange` has seen the head. `fail` closes it with an error of the body's.
    pub(crate) fn new(body: B, mut exchange: Exchange, fail: fn(&mut Exchange, &B::Error)) -> Self {
        if body.is_end_stream() {
            exchange.end();
        }
        Self { body, exchange, fail }
    }
}

impl<B: Body<Data = Bytes>> Body for ResponseBody<B> {
    type Data = Bytes;
    type Error = B::Error;

    fn poll_frame(self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<Polled<B::Error>> {
        let mut this = self.project();
        let frame = ready!(this.body.as_mut().poll_frame(task));
        if let Some(data) = data_in(&frame) {
            this.exchange.data(data);
        }
        match &frame {
            Some(Err(error)) => (this.fail)(this.exchange, error),
            Some(Ok(_)) if !this.body.is_end_stream() => {}
            _ => this.exchange.end(),
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl<B: Body> fmt::Debug for ResponseBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseBody").field("exchange", &self.exchange).finish_non_exhaustive()
    }
}
