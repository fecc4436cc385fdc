//! The request, response and error of whichever `reqwest` the parent module names, as an [`Exchange`] needs them.

use spanbus::ErrorInfo;
use spanbus_genai::exchange::Exchange;

use super::reqwest::{Body, Error, Request, Response, ResponseBuilderExt};
use crate::body::{RequestBody, ResponseBody};

pub(crate) fn start(request: &mut Request) -> Exchange {
    let url = request.url().as_str().parse().unwrap_or_default();
    let whole = request.body().map_or(Some(&[][..]), Body::as_bytes);
    let exchange = Exchange::start(request.method(), &url, whole);
    if let Some(tap) = exchange.request_tap() {
        *request.body_mut() = request
            .body_mut()
            .take()
            .map(|body| Body::wrap(RequestBody::new(None, Box::pin(body), Some(tap))));
    }
    exchange
}

pub(crate) fn fail(exchange: &mut Exchange, error: &Error) {
    if error.is_timeout() {
        exchange.timed_out();
    }
    exchange.fail(ErrorInfo::of_error(error));
}

/// The same response, whose body `exchange` sees as the caller reads it.
pub(crate) fn watch(mut exchange: Exchange, response: Response) -> Response {
    exchange.head(response.status(), response.headers());
    // Only a builder can make the extension that carries the URL across the conversion.
    let with_url = http::Response::builder().url(response.url().clone()).body(());
    let mut response = http::Response::<Body>::from(response);
    if let Ok(with_url) = with_url {
        response.extensions_mut().extend(with_url.into_parts().0.extensions);
    }
    response.map(|body| Body::wrap(ResponseBody::new(body, exchange, fail))).into()
}
