//! The AWS SDK's Bedrock runtime client: Converse and `invoke`, whole and streamed, as typed model calls, and any other
//! request as a plain span. A call's retries are one span.
//!
//! ```no_run
//! # async fn make() {
//! let config = aws_config::load_from_env().await;
//! let client = spanbus_instrument::bedrock_1::trace(aws_sdk_bedrockruntime::Client::new(&config));
//! # }
//! ```
//!
//! A call that fails before it has a request to sign, as with no credentials, has no span.

use std::sync::{Arc, Mutex};

use aws_sdk_bedrockruntime::Client;
use aws_sdk_bedrockruntime::config::http::HttpResponse;
use aws_sdk_bedrockruntime::config::interceptors::{
    BeforeDeserializationInterceptorContextMut, BeforeTransmitInterceptorContextRef,
    FinalizerInterceptorContextRef,
};
use aws_sdk_bedrockruntime::config::{ConfigBag, Intercept, RuntimeComponents};
use aws_sdk_bedrockruntime::error::BoxError;
use aws_smithy_types::body::SdkBody;
use aws_smithy_types::config_bag::{Storable, StoreReplace};
use http::{HeaderMap, StatusCode};
use spanbus::ErrorInfo;
use spanbus::internal::sync::lock;
use spanbus_genai::exchange::Exchange;

use crate::body::ResponseBody;
use crate::client_error::fail;

/// A client with the configuration of `client`, and [`Tracing`].
pub fn trace(client: Client) -> Client {
    Client::from_conf(client.config().to_builder().interceptor(Tracing).build())
}

/// The interceptor, for a configuration that you build yourself.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tracing;

/// What the attempts at one call share.
#[derive(Clone, Debug, Default)]
struct Attempts {
    count: u64,
    /// Until a reply that succeeds takes it along in its body.
    exchange: Arc<Mutex<Option<Exchange>>>,
}

impl Storable for Attempts {
    type Storer = StoreReplace<Self>;
}

fn take_exchange(state: &ConfigBag) -> Option<Exchange> {
    lock(&state.load::<Attempts>()?.exchange).take()
}

fn show_head(exchange: &mut Exchange, response: &HttpResponse) {
    let header = |(name, value): (&str, &str)| Some((name.parse().ok()?, value.parse().ok()?));
    let headers: HeaderMap = response.headers().iter().filter_map(header).collect();
    exchange
        .head(StatusCode::from_u16(response.status().as_u16()).unwrap_or(StatusCode::BAD_GATEWAY), &headers);
}

impl Intercept for Tracing {
    fn name(&self) -> &'static str {
        "spanbus"
    }

    fn read_before_signing(
        &self,
        attempt: &BeforeTransmitInterceptorContextRef<'_>,
        _: &RuntimeComponents,
        state: &mut ConfigBag,
    ) -> Result<(), BoxError> {
        let (request, earlier) = (attempt.request(), state.load::<Attempts>().cloned().unwrap_or_default());
        let start = || {
            let (method, url) =
                (request.method().parse().unwrap_or_default(), request.uri().parse().unwrap_or_default());
            Exchange::start(&method, &url, request.body().bytes())
        };
        let mut exchange = lock(&earlier.exchange).take().unwrap_or_else(start);
        if earlier.count > 0 {
            exchange.retry(earlier.count);
        }
        *lock(&earlier.exchange) = Some(exchange);
        state.interceptor_state().store_put(Attempts { count: earlier.count + 1, ..earlier });
        Ok(())
    }

    fn modify_before_deserialization(
        &self,
        attempt: &mut BeforeDeserializationInterceptorContextMut<'_>,
        _: &RuntimeComponents,
        state: &mut ConfigBag,
    ) -> Result<(), BoxError> {
        let response = attempt.response_mut();
        if response.status().is_success()
            && let Some(mut exchange) = take_exchange(state)
        {
            show_head(&mut exchange, response);
            let on_error =
                |exchange: &mut Exchange, error: &BoxError| fail(exchange, ErrorInfo::of_error(&**error));
            let body = ResponseBody::new(response.take_body(), exchange, on_error);
            *response.body_mut() = SdkBody::from_body_1_x(body);
        }
        Ok(())
    }

    /// Closes a call whose last attempt has failed. The SDK has read a refusal's body by now.
    fn read_after_execution(
        &self,
        call: &FinalizerInterceptorContextRef<'_>,
        _: &RuntimeComponents,
        state: &mut ConfigBag,
    ) -> Result<(), BoxError> {
        let Some(mut exchange) = take_exchange(state) else { return Ok(()) };
        if let Some(response) = call.response() {
            show_head(&mut exchange, response);
            exchange.data(response.body().bytes().unwrap_or_default());
            exchange.end();
        } else if let Some(Err(error)) = call.output_or_error() {
            fail(&mut exchange, ErrorInfo::of_error(error));
        }
        Ok(())
    }
}
