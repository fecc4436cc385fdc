//! `async-openai` 0.43: each billed call as a typed model call, and any other
//! request as a plain span. A call's retries are one span.
//!
//! ```
//! let client = async_openai::Client::new().with_http_service(spanbus_instrument::async_openai_0_43::service());
//! ```
//!
//! `http.request.resend_count` has the number of retries. `async-openai` reads a stream in a task of its own, so if
//! you drop the stream early, its span can close after its parent.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{self, Poll};

use async_openai::error::OpenAIError;
use async_openai::middleware::HttpRequestFactory;
use async_openai::middleware::retry::OpenAIRetryLayer;
use http::{HeaderMap, StatusCode};
use reqwest::Response;
use spanbus::internal::sync::lock;
use spanbus::{Context, ErrorInfo};
use spanbus_genai::exchange::Exchange;
use tower::{Layer, ServiceExt, service_fn};

use crate::reqwest_parts;

/// A service with a new `reqwest` client and `async-openai`'s usual retries.
pub fn service() -> HttpService {
    HttpService::new(reqwest::Client::new())
}

/// Sends, retries and traces a client's requests. It takes the place of the client's own way to send.
#[derive(Clone, Debug)]
#[must_use = "pass it to `Client::with_http_service`"]
pub struct HttpService {
    http: reqwest::Client,
    retries: OpenAIRetryLayer,
}

impl HttpService {
    /// Sends through `http`, with its timeouts and proxies.
    pub fn new(http: reqwest::Client) -> Self {
        Self { http, retries: OpenAIRetryLayer::default() }
    }

    /// Sets how often a request is tried again. Default 3.
    pub fn max_retries(self, max_retries: usize) -> Self {
        Self { retries: OpenAIRetryLayer::new(max_retries), ..self }
    }
}

/// What the attempts at one call share.
struct Attempts {
    parent: Context,
    count: u64,
    /// The first attempt starts it, since only an attempt has the request.
    exchange: Option<Exchange>,
}

async fn attempt(
    http: reqwest::Client,
    attempts: Arc<Mutex<Attempts>>,
    factory: HttpRequestFactory,
) -> Result<Response, OpenAIError> {
    let mut request = factory.build().await?;
    {
        let attempts = &mut *lock(&attempts);
        match &mut attempts.exchange {
            Some(exchange) => exchange.retry(attempts.count),
            None => attempts.exchange = Some(attempts.parent.run(|| reqwest_parts::start(&mut request))),
        }
        attempts.count += 1;
    }
    http.execute(request).await.map_err(OpenAIError::Reqwest)
}

fn fail(exchange: &mut Exchange, error: &OpenAIError) {
    match error {
        OpenAIError::Reqwest(error) => reqwest_parts::fail(exchange, error),
        // The retry layer reads the body of a 429 itself.
        OpenAIError::ApiError(refusal) => {
            let reported = &refusal.api_error;
            let name = reported
                .code
                .as_deref()
                .or(reported.r#type.as_deref())
                .unwrap_or(refusal.status_code.as_str());
            exchange.head(refusal.status_code, &HeaderMap::new());
            exchange.fail(ErrorInfo::new(name.to_owned(), &reported.message));
        }
        OpenAIError::JSONDeserialize(_, body) => {
            exchange.head(StatusCode::TOO_MANY_REQUESTS, &HeaderMap::new());
            exchange.data(body.as_bytes());
            exchange.end();
        }
        other => exchange.fail(ErrorInfo::of_error(other)),
    }
}

impl tower::Service<HttpRequestFactory> for HttpService {
    type Response = Response;
    type Error = OpenAIError;
    type Future = Pin<Box<dyn Future<Output = Result<Response, OpenAIError>> + Send>>;

    fn poll_ready(&mut self, _: &mut task::Context<'_>) -> Poll<Result<(), OpenAIError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, factory: HttpRequestFactory) -> Self::Future {
        let attempts =
            Arc::new(Mutex::new(Attempts { parent: Context::current(), count: 0, exchange: None }));
        let (http, shared) = (self.http.clone(), attempts.clone());
        let retrying =
            self.retries.layer(service_fn(move |factory| attempt(http.clone(), shared.clone(), factory)));
        Box::pin(async move {
            let result = retrying.oneshot(factory).await;
            let Some(mut exchange) = lock(&attempts).exchange.take() else { return result };
            match result {
                Ok(response) => Ok(reqwest_parts::watch(exchange, response)),
                Err(error) => {
                    fail(&mut exchange, &error);
                    Err(error)
                }
            }
        })
    }
}
