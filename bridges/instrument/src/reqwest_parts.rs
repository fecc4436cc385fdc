//! `reqwest`'s request, response and error, as an [`Exchange`] needs them.

use std::pin::Pin;
use std::task::{self, Poll, ready};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use reqwest::{Request, Response, ResponseBuilderExt};
use spanbus::{Context, ErrorInfo};

use crate::exchange::Exchange;

pub(crate) fn start(parent: Context, request: &Request) -> Exchange {
    let url = request.url().as_str().parse().unwrap_or_default();
    Exchange::start(parent, request.method(), &url, request.body().and_then(reqwest::Body::as_bytes))
}

pub(crate) fn fail(exchange: &mut Exchange, error: &reqwest::Error) {
    exchange.fail(ErrorInfo::of_error(error), error.is_timeout());
}

/// The same response, whose body `exchange` sees as the caller reads it.
pub(crate) fn watch(mut exchange: Exchange, response: Response) -> Response {
    exchange.head(response.status(), response.headers());
    if response.content_length() == Some(0) {
        exchange.end();
        return response;
    }
    // Only a builder can make the extension that carries the URL across the conversion.
    let with_url = http::Response::builder().url(response.url().clone()).body(());
    let mut response = http::Response::<reqwest::Body>::from(response);
    if let Ok(with_url) = with_url {
        response.extensions_mut().extend(with_url.into_parts().0.extensions);
    }
    response.map(|body| reqwest::Body::wrap(Watched { body, exchange })).into()
}

struct Watched {
    body: reqwest::Body,
    exchange: Exchange,
}

impl Body for Watched {
    type Data = Bytes;
    type Error = reqwest::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        task: &mut task::Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, reqwest::Error>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(task));
        match &frame {
            Some(Ok(frame)) => {
                if let Some(data) = frame.data_ref() {
                    self.exchange.data(data);
                }
                if self.body.is_end_stream() {
                    self.exchange.end();
                }
            }
            Some(Err(error)) => fail(&mut self.exchange, error),
            None => self.exchange.end(),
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
