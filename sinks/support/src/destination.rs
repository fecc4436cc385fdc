//! A sink of one's own on the delivery layer. Its author encodes a batch and judges an answer. The retries, the
//! deadline, the requests in flight and the spool are those of the OTLP and Sentry sinks.

use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Duration;

use spanbus::internal::callback::isolate;
use spanbus::scrub_credentials;

use crate::assembly::sealed::Assembly;
use crate::batcher::{Batcher, Output};
use crate::cause::Cause;
use crate::delivery::{
    Attempt, Delivery, Pressure, Records, Request, Route, Transport, Verdict, settle, spool,
};
use crate::http::Reply;
use crate::http::answer::{refusal, unanswered, with_message};
use crate::settings::ConfigError;
use crate::stage::Link;
use crate::{ExportError, Item, Options, Sink, Spool, sink};

/// A place that takes batches and can be down, such as a webhook or a broker. Make a sink of it with
/// [`ReliableSink`].
///
/// What its methods do emits nothing, and a panic in one fails that batch.
pub trait Destination: Send + Sync + 'static {
    /// What it takes, as for an [`Exporter`](crate::Exporter::Item).
    type Item: Item;

    /// What tells this destination from others that share a spool, such as its URL. Only a hash of it is stored.
    fn address(&self) -> String;

    /// A batch as bytes. They may wait on disk for a later run, so they should hold no credential.
    ///
    /// # Errors
    /// If it cannot be encoded. The batch then counts as failed.
    fn encode(&self, items: &[Self::Item]) -> Result<Vec<u8>, ExportError>;

    /// Makes one attempt at a batch. It may block, but must give up in time: several threads call it at once.
    fn send(&self, batch: &[u8]) -> Answer;
}

/// What came of one attempt.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Answer(Verdict);

impl Answer {
    /// The destination has the batch.
    pub fn accepted() -> Self {
        Self(Verdict::Accepted)
    }

    /// The batch is at fault, so it counts as failed and is not sent again.
    pub fn refused(cause: impl Display) -> Self {
        Self(Verdict::Refused(cause_of(&cause)))
    }

    /// The batch is sent again, at growing intervals.
    pub fn retry(cause: impl Display) -> Self {
        Self(Verdict::Retry { pause: None, cause: Some(cause_of(&cause)) })
    }

    /// The same, but nothing is sent until `pause` is over.
    pub fn retry_after(pause: Duration, cause: impl Display) -> Self {
        Self(Verdict::Retry { pause: Some(pause), cause: Some(cause_of(&cause)) })
    }

    /// The usual reading of what [`Client::post`](crate::http::Client::post) gives. A status of 2xx accepts the
    /// batch, and 400, 409, 411, 413, 415 and 422 refuse it. After anything else it is
    /// sent again, and `Retry-After` is heeded.
    pub fn of_http(posted: Result<Reply, ExportError>) -> Self {
        let verdict = match posted {
            Ok(reply) if !(200..300).contains(&reply.status) => refusal(
                &reply,
                with_message(format_args!("the destination answered {}", reply.status), &reply.body),
            ),
            Ok(_) => Verdict::Accepted,
            Err(error) => unanswered("the destination", &*error),
        };
        // Only OTLP forbids sending a request again after such an answer.
        Self(if let Verdict::Down(_, cause) = verdict {
            Verdict::Retry { pause: None, cause: Some(cause) }
        } else {
            verdict
        })
    }
}

fn cause_of(cause: &dyn Display) -> Cause {
    Cause::other(scrub_credentials(&cause.to_string()))
}

/// Describes a sink that outlasts its [`Destination`]'s outages. A batch arrives at least once.
#[must_use = "call `build`, and pass the sink to `spanbus::attach`"]
pub struct ReliableSink<D> {
    name: String,
    destination: Arc<D>,
    concurrency: usize,
    spool: Option<Spool>,
    options: Options,
}

impl<D: Destination> ReliableSink<D> {
    /// A sink for `destination`. Reports and diagnostics call it `name`.
    pub fn new(name: impl Into<String>, destination: D) -> Self {
        Self {
            name: name.into(),
            destination: Arc::new(destination),
            concurrency: 8,
            spool: None,
            options: Options::new(),
        }
    }

    /// The most attempts at once. Default 8.
    pub fn concurrency(self, concurrency: usize) -> Self {
        Self { concurrency: concurrency.max(1), ..self }
    }

    /// Keeps on disk what the destination cannot take now, to send it later in this run or another.
    pub fn spool(self, spool: impl Into<Option<Spool>>) -> Self {
        Self { spool: spool.into(), ..self }
    }

    /// Changes how the sink queues and batches.
    pub fn options(self, change: impl FnOnce(Options) -> Options) -> Self {
        Self { options: change(self.options), ..self }
    }

    /// Starts the sink.
    ///
    /// # Errors
    /// If the spool's folder cannot be created.
    pub fn build(mut self) -> Result<Sink, ConfigError> {
        self.spool = self.spool.map(spool::prepare).transpose()?;
        let link = sink::link(&self.name, self.options.clone());
        let stage = Batcher::new(Delivering { delivery: self.connect(&link), sink: self }, &link);
        Ok(sink::start(link, stage))
    }

    fn connect(&self, link: &Link) -> Delivery {
        let identity = format!("{} {}", self.name, self.destination.address());
        let route = Route {
            transport: Box::new(Sender(self.destination.clone())),
            max_in_flight: self.concurrency,
            // Only a JavaScript host's driver asks.
            timeout: Duration::MAX,
            routes_in_sink: 1,
            spool: self.spool.clone(),
            family: identity.clone(),
            identity,
        };
        Delivery::new(link, route)
    }
}

impl<D> fmt::Debug for ReliableSink<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReliableSink").field("name", &self.name).finish_non_exhaustive()
    }
}

struct Delivering<D> {
    sink: ReliableSink<D>,
    delivery: Delivery,
}

impl<D: Destination> Output for Delivering<D> {
    type Item = D::Item;

    fn take(&mut self, items: &[D::Item], link: &Link) {
        let (records, events) = (items.len() as u64, items.iter().map(Item::event_count).sum());
        let is_urgent = items.iter().any(Assembly::has_failure);
        if !is_urgent && self.delivery.pressure() == Pressure::Full {
            return self.delivery.drop_unsent(Records::Items, records, events);
        }
        let request = Request { kind: Records::Items, body: Vec::new(), records, events, is_urgent };
        let encode = || self.sink.destination.encode(items).map_err(|error| Cause::of_error(&*error));
        match isolate("a sink", encode).unwrap_or_else(|| Err(Cause::other("`encode` panicked"))) {
            Ok(body) => self.delivery.submit(Request { body, ..request }),
            Err(cause) => settle(link, &request, &Verdict::Refused(cause)),
        }
    }

    fn after_fork(&mut self, link: &Link) {
        std::mem::forget(std::mem::replace(&mut self.delivery, self.sink.connect(link)));
    }
}

struct Sender<D>(Arc<D>);

impl<D: Destination> Transport for Sender<D> {
    fn send<'a>(&'a self, request: &'a Request) -> Attempt<'a> {
        Box::pin(async {
            isolate("a sink", || self.0.send(&request.body))
                .unwrap_or_else(|| Answer::refused("`send` panicked"))
                .0
        })
    }

    /// No answer here costs a batch through the destination's fault, so a batch can be the test.
    fn probe<'a>(&'a self, _: &'a Request) -> Attempt<'a> {
        Box::pin(async { Verdict::Accepted })
    }
}
