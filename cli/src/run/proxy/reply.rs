//! A reply's body on its way to the child. Dropping it cancels the call, and hangs up on the upstream.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use hyper::body::{Body, Bytes, Frame, Incoming, SizeHint};
use spanbus::ErrorInfo;
use spanbus_genai::exchange::Exchange;

use super::content::CallContent;
use super::usage::UsageFrame;
use crate::http::Hangup;

pub(super) struct Reply {
    body: Incoming,
    exchange: Exchange,
    /// Until the exchange has closed.
    content: Option<CallContent>,
    /// Takes out what the child did not ask for.
    usage_frame: Option<UsageFrame>,
    /// How the upstream's body has ended, until the child has had all that came before.
    ending: Option<hyper::Result<()>>,
    has_paused: bool,
}

impl Reply {
    pub(super) fn new(
        body: Incoming,
        mut exchange: Exchange,
        content: Option<CallContent>,
        usage_frame: Option<UsageFrame>,
    ) -> Self {
        if body.is_end_stream() {
            exchange.end();
        }
        Self { body, exchange, content, usage_frame, ending: None, has_paused: false }
    }

    fn pass(&mut self, data: Bytes) -> Bytes {
        self.exchange.data(&data);
        if self.exchange.context().is_none() {
            self.content = None;
        }
        match &mut self.usage_frame {
            Some(usage_frame) => usage_frame.remove_from(&data).into(),
            None => data,
        }
    }
}

impl Body for Reply {
    type Data = Bytes;
    type Error = Hangup;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        waker: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Hangup>>> {
        if self.ending.is_none() {
            match ready!(Pin::new(&mut self.body).poll_frame(waker)) {
                Some(Ok(frame)) => return Poll::Ready(Some(Ok(frame.map_data(|data| self.pass(data))))),
                Some(Err(error)) => {
                    self.exchange.fail(ErrorInfo::of_error(&error));
                    self.ending = Some(Err(error));
                }
                None => {
                    self.exchange.end();
                    self.ending = Some(Ok(()));
                }
            }
            if let Some(usage_frame) = self.usage_frame.take() {
                return Poll::Ready(Some(Ok(Frame::data(usage_frame.into_rest().into()))));
            }
        }
        // At an error, hyper drops what it has not yet written. It writes when the body is pending.
        if matches!(self.ending, Some(Err(_))) && !std::mem::replace(&mut self.has_paused, true) {
            waker.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(self.ending.replace(Ok(())).and_then(Result::err).map(|error| Err(error.into())))
    }

    fn is_end_stream(&self) -> bool {
        self.usage_frame.is_none() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        if self.usage_frame.is_none() { self.body.size_hint() } else { SizeHint::new() }
    }
}
