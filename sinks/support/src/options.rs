use std::time::Duration;

/// What a sink does with an event when its queue is full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WhenFull {
    /// Drops and counts it. The last eighth of the queue is kept for closing events, which alone
    /// describe their spans, and the very last of it for failures.
    Drop,
    /// Makes the caller wait for room, however long that takes. A sink's own threads never wait: they
    /// may fill the queue to twice its bounds, and then drop.
    Block,
}

macro_rules! options {
    ($($(#[$doc:meta])* $name:ident: $type:ty = $default:expr;)*) => {
        /// How a sink queues and batches.
        #[derive(Clone, Debug, PartialEq, Eq)]
        #[must_use]
        pub struct Options {
            $(pub(crate) $name: $type,)*
        }

        impl Options {
            /// The defaults.
            pub const fn new() -> Self {
                Self { $($name: $default,)* }
            }

            $(
                $(#[$doc])*
                pub const fn $name(self, $name: $type) -> Self {
                    Self { $name, ..self }
                }
            )*
        }
    };
}

options! {
    /// The most events in the queue, and again in the requests that wait to be sent. Default 1,048,576.
    queue_events: usize = 1 << 20;
    /// The most bytes in the queue and the requests that wait to be sent, and again in the spans being assembled. Default 64 MiB.
    queue_bytes: usize = 64 << 20;
    /// What to do when the queue is full. Default: drop.
    when_full: WhenFull = WhenFull::Drop;
    /// The spans that fill a batch; a sink of plain events takes twice as many. Default 512.
    batch_spans: usize = 512;
    /// The longest that a batch waits to fill. Default 5 s.
    batch_delay: Duration = Duration::from_secs(5);
    /// The most open spans to assemble. Past it the oldest lose their point events and cannot come
    /// out as unfinished, but are still exported when they close. Default 100,000.
    open_spans: usize = 100_000;
    /// Keeps only the traces that failed, were slow, or fall in a ratio. Default: keeps all.
    tail_sampling: Option<crate::TailSampling> = None;
    /// With `false` there is no worker thread: the caller exports when a batch is full or due, and
    /// on flush, which then cannot keep a deadline. Always so on WebAssembly. Default `true`.
    worker_thread: bool = true;
}

impl Options {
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
