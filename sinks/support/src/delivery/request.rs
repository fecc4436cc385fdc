//! What is sent, and what a destination can say of it.

use std::pin::Pin;
use std::time::Duration;

use crate::cause::Cause;

/// The kind of record that a request holds. The spool stores these numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Records {
    /// OTLP's spans.
    Spans = 1,
    /// OTLP's log records.
    Logs = 2,
    /// OTLP's data points.
    Metrics = 3,
    /// Sentry's error events.
    Errors = 4,
    /// Sentry's transactions.
    Transactions = 5,
    /// The sink's word on what it has lost. It is in no count, and its own loss is no news.
    LossReport = 6,
    /// Evaluation results, for a backend's own API.
    Scores = 7,
    /// The items of a user's `Destination`.
    Items = 8,
}

impl Records {
    const NAMES: [(Self, &str); 8] = [
        (Self::Spans, "spans"),
        (Self::Logs, "logs"),
        (Self::Metrics, "metrics"),
        (Self::Errors, "errors"),
        (Self::Transactions, "transactions"),
        (Self::LossReport, "loss reports"),
        (Self::Scores, "scores"),
        (Self::Items, "items"),
    ];

    /// What reports call it.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize - 1].1
    }

    pub(super) fn all() -> impl Iterator<Item = Self> {
        Self::NAMES.into_iter().map(|(kind, _)| kind)
    }

    pub(super) fn from_number(number: u8) -> Option<Self> {
        Self::NAMES.get(usize::from(number).checked_sub(1)?).map(|(kind, _)| *kind)
    }
}

/// An encoded request, without its address or credentials.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// What the body holds.
    pub kind: Records,
    /// As it is stored, before any compression.
    pub body: Vec<u8>,
    /// How many records the body holds.
    pub records: u64,
    /// How many of the bus's events those stand for.
    pub events: u64,
    /// Whether it tells of a failure, and so is sent first and given up last.
    pub is_urgent: bool,
}

/// What a destination's answer, or the lack of one, means.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The destination has it.
    Accepted,
    /// All but this many records were accepted.
    PartlyAccepted {
        /// How many were not.
        rejected: u64,
        /// Why.
        cause: Cause,
    },
    /// The request is at fault, so sending it again would not help.
    Refused(Cause),
    /// It was refused through no fault of its own, so the next would be too.
    Down(Fault, Cause),
    /// The destination's rate limit asks that it be dropped.
    Limited(Cause),
    /// The destination's rate limit asks that requests of this kind wait.
    Postponed {
        /// For how long.
        pause: Duration,
        /// Which limit it is.
        cause: Cause,
    },
    /// It may be accepted in smaller parts.
    TooLarge(Cause),
    /// It may be accepted later.
    Retry {
        /// How long the destination asked to be left alone.
        pause: Option<Duration>,
        /// `None` if this is in the usual way of things, and needs no warning.
        cause: Option<Cause>,
    },
}

/// Why a destination takes no request as things stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It does not accept the credentials.
    Key,
    /// Something stands before it, such as a login page, a redirect or a refused certificate.
    Access,
    /// It has nothing at that path.
    Path,
    /// It failed in a way of its own.
    Server,
}

impl Fault {
    /// Whether the request was stopped before the receiver read it. Only such a one is worth a place in a spool,
    /// since OTLP forbids sending a refused request again.
    pub(super) fn bars_entry(self) -> bool {
        matches!(self, Self::Key | Self::Access)
    }
}

impl Verdict {
    /// Whether the destination got as far as judging the request.
    pub fn shows_health(&self) -> bool {
        matches!(self, Self::Accepted | Self::PartlyAccepted { .. } | Self::Refused(_) | Self::TooLarge(_))
    }
}

/// One try at a request. Where there are threads it blocks, and is ready at its first poll. In WebAssembly
/// it waits for the host.
pub type Attempt<'a> = Pin<Box<dyn Future<Output = Verdict> + 'a>>;

/// Speaks one protocol to one destination. Several threads call it at once.
pub trait Transport: Send + Sync + 'static {
    /// Makes one attempt, which must end within a timeout.
    fn send<'a>(&'a self, request: &'a Request) -> Attempt<'a>;

    /// The same with no data, to learn whether a request like this one would get through. A destination that
    /// finds fault with an empty request is well.
    fn probe<'a>(&'a self, like: &'a Request) -> Attempt<'a>;

    /// The request in two parts, if it has more than one record.
    fn split(&self, _request: &Request) -> Option<[Request; 2]> {
        None
    }

    /// Hears of a request that was dropped for want of room. It must not block.
    fn overflowed(&self, _request: &Request) {}
}
