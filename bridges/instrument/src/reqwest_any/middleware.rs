//! The middleware for whichever `reqwest` the parent module names.

use http::Extensions;
use spanbus::Failure;
use spanbus_tower::Propagator;

use super::parts;
use super::reqwest::{self, Request, Response};
use super::reqwest_middleware::{ClientBuilder, ClientWithMiddleware, Error, Middleware, Next};

/// `client` with [`Tracing`]. It makes requests by the same methods.
pub fn trace(client: reqwest::Client) -> ClientWithMiddleware {
    ClientBuilder::new(client).with(Tracing::new()).build()
}

/// The middleware, for a stack of your own. It traces a request until its body ends, and sends the
/// trace along in `traceparent`. A status from 400 is an error.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Tracing(Propagator);

impl Tracing {
    /// Sends no user context.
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

#[async_trait::async_trait]
impl Middleware for Tracing {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response, Error> {
        let mut exchange = parts::start(&mut request);
        let inside = exchange.context().cloned().unwrap_or_default();
        let host = request.url().host_str().map(str::to_owned);
        self.0.inject_for(host.as_deref(), &inside, request.headers_mut());
        match inside.bind(next.run(request, extensions)).await {
            Ok(response) => Ok(parts::watch(exchange, response)),
            Err(error) => {
                match &error {
                    Error::Reqwest(error) => parts::fail(&mut exchange, error),
                    Error::Middleware(error) => exchange.fail(error.to_error_info()),
                }
                Err(error)
            }
        }
    }
}
