//! A request's span while the response's body is sent or read.

use std::fmt::Display;
use std::pin::Pin;
use std::task::{self, Poll};

use bytes::Buf;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use spanbus::{Context, Span};

pin_project! {
    /// A response's body, which keeps the request's span open until it ends. Dropped before that, as
    /// when the client leaves, it closes the span as cancelled.
    #[derive(Debug)]
    pub struct TracedBody<B> {
        #[pin]
        body: B,
        // Also for a request that is not sampled, so that its body starts no trace of its own.
        context: Context,
        span: Option<Span>,
        // Once a stated length has gone out, a server polls no further.
        bytes_left: Option<u64>,
    }
}

impl<B: Body> TracedBody<B> {
    pub(crate) fn new(body: B, context: Context, mut span: Option<Span>, length: Option<u64>) -> Self {
        if let Some(span) = span.take_if(|_| length == Some(0) || body.is_end_stream()) {
            span.finish();
        }
        Self { body, context, span, bytes_left: length }
    }
}

impl<B: Body<Error: Display>> Body for TracedBody<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        task: &mut task::Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        let mut this = self.project();
        // Held here while polling, so that a panic drops it and closes it as such.
        let span = this.span.take();
        let polled = this.context.run(|| this.body.as_mut().poll_frame(task));
        let Some(span) = span else { return polled };
        match &polled {
            Poll::Pending => *this.span = Some(span),
            Poll::Ready(None) => span.finish(),
            Poll::Ready(Some(Err(error))) => span.fail(error),
            Poll::Ready(Some(Ok(frame))) => {
                if let (Some(left), Some(data)) = (this.bytes_left.as_mut(), frame.data_ref()) {
                    *left = left.saturating_sub(data.remaining() as u64);
                }
                if frame.is_trailers() || *this.bytes_left == Some(0) || this.body.is_end_stream() {
                    span.finish()
                } else {
                    *this.span = Some(span)
                }
            }
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
