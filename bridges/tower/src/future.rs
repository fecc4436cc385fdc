//! A request's span until the response's head has come. The body then takes the span over.

use std::pin::Pin;
use std::task::{self, Poll};

use http::{Method, Response, StatusCode, header};
use http_body::Body;
use pin_project_lite::pin_project;
use spanbus::internal::span::without_source;
use spanbus::{Context, ErrorInfo, Operation, Span, SpanKind};

use crate::body::Sending;
use crate::{TracedBody, attributes, grpc};

pin_project! {
    /// A request under way, in its span.
    #[derive(Debug)]
    pub struct ResponseFuture<F, E> {
        #[pin]
        response: spanbus::InContext<F>,
        context: Context,
        span: Option<Span>,
        kind: SpanKind,
        is_head: bool,
        describe: fn(&E) -> ErrorInfo,
    }
}

impl<F, E> ResponseFuture<F, E> {
    /// Starts `operation` under `parent`, and makes the call in it.
    pub(crate) fn start(
        operation: Operation,
        parent: Context,
        method: &Method,
        kind: SpanKind,
        describe: fn(&E) -> ErrorInfo,
        call: impl FnOnce(&Context) -> F,
    ) -> Self {
        let span = without_source(operation).kind(kind).parent(parent).start();
        let response = span.context().clone().bind(span.run(|| call(span.context())));
        Self {
            response,
            context: span.context().clone(),
            span: Some(span).filter(Span::is_recording),
            kind,
            is_head: method == Method::HEAD,
            describe,
        }
    }
}

impl<F: Future<Output = Result<Response<B>, E>>, B: Body, E> Future for ResponseFuture<F, E> {
    type Output = Result<Response<TracedBody<B>>, E>;

    fn poll(self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        // Held here while polling, so that a panic drops it and closes it as such.
        let mut span = this.span.take();
        let response = match this.response.poll(task) {
            Poll::Ready(Ok(response)) => response,
            Poll::Ready(Err(error)) => {
                if let Some(span) = span {
                    span.fail_with((this.describe)(&error));
                }
                return Poll::Ready(Err(error));
            }
            Poll::Pending => {
                *this.span = span;
                return Poll::Pending;
            }
        };
        let status = response.status();
        let mut is_over = false;
        if let Some(context) = span.as_ref().map(Span::context) {
            context.record(attributes::of_response(status));
            if status.as_u16() >= if *this.kind == SpanKind::Client { 400 } else { 500 } {
                context.record_error(ErrorInfo::new(
                    status.as_str().to_owned(),
                    status.canonical_reason().unwrap_or_default(),
                ));
            }
            is_over = grpc::record_status(context, *this.kind, response.headers());
        }
        let has_no_body = *this.is_head
            || status.is_informational()
            || [StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&status);
        let stated = || response.headers().get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok();
        let bytes_left = if is_over { Some(0) } else { stated().or(response.body().size_hint().exact()) };
        if let Some(span) = span.take_if(|_| has_no_body || response.body().is_end_stream()) {
            span.finish();
        }
        let sending = Sending { span, kind: *this.kind, bytes_left };
        Poll::Ready(Ok(response.map(|body| TracedBody::new(body, std::mem::take(this.context), sending))))
    }
}
