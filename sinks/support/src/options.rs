//! The bounds and choices that all sinks share. Each is described at its setter.

use std::time::Duration;

/// What a sink does with an event when its queue is full.
///
/// A sink's own threads never wait, under `Wait` as under `Block`. An event larger than `queue_bytes` is dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WhenFull {
    /// Drops and counts it. The last eighth of the queue is kept for closing events, which alone
    /// describe their spans, and the very last of it for failures.
    /// That last part is a thirty-second of the queue. Among the requests that wait to be sent, new ordinary ones
    /// are dropped, and one with a failure takes the place of the newest ordinary ones.
    Drop,
    /// Keeps the caller to the worker's pace: once a sixteenth of the queue is in use, it waits for as long
    /// as the worker makes progress. If the worker stalls for a second, the caller goes on, and the rest of
    /// the queue fills as under `Drop`. It is for a local file, and not for a receiver.
    Wait,
    /// Makes the caller wait for room, however long that takes. A sink's own threads never wait: they
    /// may fill the queue to twice its bounds, and then drop.
    Block,
}

/// How a sink queues and batches.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Options {
    pub(crate) queue_events: usize,
    pub(crate) queue_bytes: usize,
    pub(crate) when_full: WhenFull,
    pub(crate) batch_spans: usize,
    pub(crate) batch_delay: Duration,
    pub(crate) open_spans: usize,
    pub(crate) still_running_after: Option<Duration>,
    pub(crate) tail_sampling: Option<crate::TailSampling>,
    pub(crate) worker_thread: bool,
}

impl Options {
    /// The defaults.
    pub const fn new() -> Self {
        Self {
            queue_events: 1 << 20,
            queue_bytes: 64 << 20,
            when_full: WhenFull::Drop,
            batch_spans: 512,
            batch_delay: Duration::from_secs(5),
            open_spans: 100_000,
            still_running_after: Some(Duration::from_secs(60)),
            tail_sampling: None,
            worker_thread: true,
        }
    }

    /// The most events in the queue, and again in the requests that wait to be sent. Default 1,048,576.
    pub const fn queue_events(self, queue_events: usize) -> Self {
        Self { queue_events, ..self }
    }

    /// The most bytes in the queue and the requests that wait to be sent, and again in the spans being
    /// assembled. Default 64 MiB.
    pub const fn queue_bytes(self, queue_bytes: usize) -> Self {
        Self { queue_bytes, ..self }
    }

    /// What to do when the queue is full. Default: drop, but wait for a regular file.
    pub const fn when_full(self, when_full: WhenFull) -> Self {
        Self { when_full, ..self }
    }

    /// The spans that fill a batch; a sink of plain events takes twice as many. Default 512.
    /// 2 MiB also fills one, or an eighth of `queue_bytes` if that is less.
    pub const fn batch_spans(self, batch_spans: usize) -> Self {
        Self { batch_spans, ..self }
    }

    /// The longest that a batch waits to fill. Default 5 s. After a failure it is 200 ms at most.
    /// A log line at the level `error` counts as one. The console and JSON sinks have no delay on WebAssembly.
    pub const fn batch_delay(self, batch_delay: Duration) -> Self {
        Self { batch_delay, ..self }
    }

    /// The most open spans to assemble. Past it the oldest send their point events ahead and cannot
    /// come out as unfinished, but are still exported when they close. Default 100,000.
    /// Their starts count as dropped. The same happens when open spans pass `queue_bytes`.
    pub const fn open_spans(self, open_spans: usize) -> Self {
        Self { open_spans, ..self }
    }

    /// The age at which an open span is reported as still running, and again each time that its age has doubled.
    /// Default: a minute. With `None` it never is.
    pub const fn still_running_after(self, still_running_after: Option<Duration>) -> Self {
        Self { still_running_after, ..self }
    }

    /// Keeps only the traces that failed, were slow, or fall in a ratio. Default: keeps all.
    pub const fn tail_sampling(self, tail_sampling: Option<crate::TailSampling>) -> Self {
        Self { tail_sampling, ..self }
    }

    /// With `false` there is no worker thread: the caller exports when a batch is full or due, and
    /// on flush, which then cannot keep a deadline. Always so on WebAssembly. Default `true`.
    pub const fn worker_thread(self, worker_thread: bool) -> Self {
        Self { worker_thread, ..self }
    }

    /// The plain events that fill a batch.
    pub(crate) fn batch_events(&self) -> usize {
        self.batch_spans.max(1).saturating_mul(2)
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
