//! rig 0.44: an agent's run, its model calls and its tools as one tree.
//!
//! ```
//! use rig_core::providers::openai::OpenAI;
//!
//! let client = OpenAI::new("key").with_http(spanbus_instrument::rig_0_44::http());
//! ```
//!
//! rig marks runs, turns and tools with `tracing` spans, which reach the bus by `spanbus-tracing`. They do
//! not say how a model call went, so [`Http`] reads that from the wire and adds it to rig's span.
//!
//! A failed tool fails only its own span. Capture alone records the messages of model calls. For content on the tool
//! and agent spans as well, call rig's `record_content_telemetry(true)` on the agent's builder. That content too is
//! withheld while capture is off.

use std::pin::Pin;
use std::task::{self, Poll, ready};

use bytes::Bytes;
use futures_core::Stream;
use http::{Request, Response};
use rig_core::http_client::{
    BoxedStream, DynHttpClient, Error, HttpClientExt, LazyBody, MultipartForm, Result, StreamingResponse,
};
use spanbus::ErrorInfo;
use spanbus_genai::exchange::Exchange;

use crate::client_error::fail;

/// [`Http`] around rig's usual client.
pub fn http() -> Http {
    Http::new(rig_reqwest::shared())
}

/// Traces what rig sends through another HTTP client.
#[derive(Clone, Debug)]
#[must_use = "pass it to a provider's `with_http`"]
pub struct Http(DynHttpClient);

impl Http {
    /// rig's runs and tools are traced if the program's `tracing` subscriber has `spanbus_tracing::layer()` in it, as
    /// that of the SDK's `tracing` feature has.
    pub fn new(inner: impl HttpClientExt + 'static) -> Self {
        spanbus_tracing::internal::expect_framework();
        Self(DynHttpClient::new(inner))
    }
}

/// Its fields drop in order, so the exchange has had its say before rig's span can close.
struct Watch {
    exchange: Exchange,
    _rigs_span: tracing::Span,
}

impl Watch {
    fn start<T>(request: &Request<T>, body: Option<&[u8]>) -> Self {
        spanbus_tracing::internal::warn_unless_heard("rig");
        let exchange = Exchange::start(request.method(), request.uri(), body);
        Self { exchange, _rigs_span: tracing::Span::current() }
    }

    /// rig's clients give a failing status as an error.
    fn check<T>(&mut self, result: Result<T>) -> Result<T> {
        match &result {
            Ok(_) => {}
            Err(Error::InvalidStatusCodeWithDetails { status, body, headers }) => {
                self.exchange.head(*status, headers);
                self.exchange.data(body.as_bytes());
                self.exchange.end();
            }
            Err(error) => fail(&mut self.exchange, ErrorInfo::of_error(error)),
        }
        result
    }

    async fn whole<U>(
        mut self,
        sent: impl Future<Output = Result<Response<LazyBody<Bytes>>>>,
    ) -> Result<Response<LazyBody<U>>>
    where
        U: From<Bytes> + Send + 'static,
    {
        let response = self.check(sent.await)?;
        self.exchange.head(response.status(), response.headers());
        Ok(response.map(|body| -> LazyBody<U> {
            Box::pin(async move {
                let bytes = self.check(body.await)?;
                self.exchange.data(&bytes);
                self.exchange.end();
                Ok(bytes.into())
            })
        }))
    }
}

impl HttpClientExt for Http {
    fn send<T, U>(
        &self,
        request: Request<T>,
    ) -> impl Future<Output = Result<Response<LazyBody<U>>>> + Send + 'static
    where
        T: Into<Bytes> + Send,
        U: From<Bytes> + Send + 'static,
    {
        let request: Request<Bytes> = request.map(Into::into);
        Watch::start(&request, Some(request.body())).whole(self.0.send(request))
    }

    fn send_multipart<U>(
        &self,
        request: Request<MultipartForm>,
    ) -> impl Future<Output = Result<Response<LazyBody<U>>>> + Send + 'static
    where
        U: From<Bytes> + Send + 'static,
    {
        // Only these are read from a form, so its files are not copied.
        let fields = request.body().parts().iter().filter(|part| ["model", "prompt"].contains(&part.name()));
        let (_, form) = fields.cloned().fold(MultipartForm::new(), MultipartForm::part).encode();
        Watch::start(&request, Some(&form)).whole(self.0.send_multipart(request))
    }

    async fn send_streaming<T: Into<Bytes> + Send>(&self, request: Request<T>) -> Result<StreamingResponse> {
        let request: Request<Bytes> = request.map(Into::into);
        let mut watch = Watch::start(&request, Some(request.body()));
        let response = watch.check(self.0.send_streaming(request).await)?;
        watch.exchange.head(response.status(), response.headers());
        Ok(response.map(|body| -> BoxedStream { Box::pin(Watched { body, watch: Some(watch) }) }))
    }
}

struct Watched {
    body: BoxedStream,
    /// It is let go when the exchange closes, so that rig's span need not wait for the stream's drop.
    watch: Option<Watch>,
}

impl Stream for Watched {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<Option<Result<Bytes>>> {
        let mut item = ready!(self.body.as_mut().poll_next(task));
        if let Some(watch) = &mut self.watch {
            item = item.map(|item| watch.check(item));
            match &item {
                Some(Ok(bytes)) => watch.exchange.data(bytes),
                _ => watch.exchange.end(),
            }
        }
        self.watch.take_if(|watch| watch.exchange.context().is_none());
        Poll::Ready(item)
    }
}
