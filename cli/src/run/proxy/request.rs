//! A request's body on its way to the upstream.
//!
//! It is gathered first, since the model that names the span is in it. One that is too large or too slow for that
//! goes on as it comes, past the exchange's tap.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::body::{Body, Bytes, Frame, Incoming, SizeHint};
use spanbus_genai::exchange::RequestTap;
use tokio::time::{Instant, timeout_at};

const MAX_GATHERED_BYTES: usize = 32 << 20;
const MAX_GATHERING_TIME: Duration = Duration::from_secs(1);

pub(super) struct Upload {
    gathered: Bytes,
    /// `None` if that is all.
    rest: Option<Incoming>,
    tap: Option<RequestTap>,
}

impl Upload {
    pub(super) fn of(gathered: Bytes) -> Self {
        Self { gathered, rest: None, tap: None }
    }

    pub(super) async fn gather(mut body: Incoming) -> hyper::Result<Self> {
        let deadline = Instant::now() + MAX_GATHERING_TIME;
        let mut gathered = Vec::new();
        while gathered.len() as u64 + body.size_hint().lower() <= MAX_GATHERED_BYTES as u64
            && let Ok(frame) = timeout_at(deadline, body.frame()).await
        {
            let Some(frame) = frame.transpose()? else { return Ok(Self::of(gathered.into())) };
            gathered.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
        }
        Ok(Self { gathered: gathered.into(), rest: Some(body), tap: None })
    }

    pub(super) fn whole(&self) -> Option<Bytes> {
        self.rest.is_none().then(|| self.gathered.clone())
    }

    pub(super) fn show_to(&mut self, tap: Option<RequestTap>) {
        self.tap = tap;
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        waker: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let frame = if !self.gathered.is_empty() {
            Some(Ok(Frame::data(std::mem::take(&mut self.gathered))))
        } else if let Some(rest) = &mut self.rest {
            ready!(Pin::new(rest).poll_frame(waker))
        } else {
            None
        };
        if let (Some(tap), Some(Ok(frame))) = (&self.tap, &frame)
            && let Some(data) = frame.data_ref()
        {
            tap.data(data);
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.gathered.is_empty() && self.rest.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        if self.rest.is_none() { SizeHint::with_exact(self.gathered.len() as u64) } else { SizeHint::new() }
    }
}
