//! A request's span while the response's body is sent or read.

use std::fmt::Display;
use std::pin::Pin;
use std::task::{self, Poll};

use bytes::Buf;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use spanbus::{Context, ErrorInfo, Span, SpanKind};

use crate::grpc;

pin_project! {
    /// A response's body, which keeps the request's span open until it ends. Dropped before that, as
    /// when the client leaves, it closes the span as cancelled.
    #[derive(Debug)]
    pub struct TracedBody<B> {
        #[pin]
        body: B,
        // Also for a request that is not sampled, so that its body starts no trace of its own.
        context: Context,
        sending: Sending,
    }
}

/// The span of a response whose body is under way.
#[derive(Debug)]
pub(crate) struct Sending {
    pub(crate) span: Option<Span>,
    pub(crate) kind: SpanKind,
    pub(crate) bytes_left: Option<u64>,
}

/// Once a stated length has gone by, trailers may follow, or the body may be polled no further.
impl Drop for Sending {
    fn drop(&mut self) {
        if let Some(span) = self.span.take_if(|_| self.bytes_left == Some(0)) {
            span.finish();
        }
    }
}

impl<B> TracedBody<B> {
    pub(crate) fn new(body: B, context: Context, sending: Sending) -> Self {
        Self { body, context, sending }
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
        let span = this.sending.span.take();
        let polled = this.context.run(|| this.body.as_mut().poll_frame(task));
        let Some(span) = span else { return polled };
        match &polled {
            Poll::Pending => this.sending.span = Some(span),
            Poll::Ready(None) => span.finish(),
            Poll::Ready(Some(Err(error))) => span.fail_with(ErrorInfo::of(error)),
            Poll::Ready(Some(Ok(frame))) => {
                if let (Some(left), Some(data)) = (this.sending.bytes_left.as_mut(), frame.data_ref()) {
                    *left = left.saturating_sub(data.remaining() as u64);
                }
                if let Some(trailers) = frame.trailers_ref() {
                    grpc::record_status(span.context(), this.sending.kind, trailers);
                }
                if frame.is_trailers() || this.body.is_end_stream() {
                    span.finish();
                } else {
                    this.sending.span = Some(span);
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
