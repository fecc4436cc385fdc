use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The most bytes of a name or key.
pub(crate) const MAX_NAME: usize = 1024;
/// How far past a cut the scrubber and the redaction hooks may read.
pub(crate) const LOOKAHEAD: usize = 4096;
/// JSON readers, ours included, refuse 128 levels.
const MAX_DEPTH: usize = 100;

pub(crate) struct Limit(AtomicUsize);

impl Limit {
    #[inline]
    pub(crate) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }
}

macro_rules! limits {
    ($($(#[$doc:meta])* $name:ident, $live:ident = $default:expr;)*) => {
        /// Bounds on what one event may hold. What goes past one is cut, marked and counted in
        /// [`Stats::values_cut`](crate::Stats::values_cut).
        ///
        /// ```
        /// use spanbus::{Config, Limits};
        /// spanbus::configure(Config::new().limits(Limits::new().text_bytes(4096)));
        /// ```
        #[derive(Clone, Debug, PartialEq, Eq)]
        #[must_use]
        pub struct Limits {
            $($name: usize,)*
        }

        $(pub(crate) static $live: Limit = Limit(AtomicUsize::new($default));)*

        impl Limits {
            /// The defaults.
            pub const fn new() -> Self {
                Self { $($name: $default,)* }
            }

            $(
                $(#[$doc])*
                pub const fn $name(self, max: usize) -> Self {
                    Self { $name: max, ..self }
                }
            )*

            pub(crate) fn install(mut self) {
                self.depth = self.depth.min(MAX_DEPTH);
                $($live.0.store(self.$name, Relaxed);)*
            }
        }
    };
}

limits! {
    /// Fields in a payload, a user context or a nested map, and links on a span. Default 256.
    fields, FIELDS = 256;
    /// Items in a list. Default 4,096.
    list_items, LIST_ITEMS = 4096;
    /// Levels of nesting in a value. Default 32; at most 100.
    depth, DEPTH = 32;
    /// Bytes in a string or an error message. Default 256 KiB.
    text_bytes, TEXT_BYTES = 256 << 10;
    /// Bytes in one list or map with all that it holds. Default 1 MiB.
    value_bytes, VALUE_BYTES = 1 << 20;
    /// Point events in one open span. Default 10,000.
    events_per_span, EVENTS_PER_SPAN = 10_000;
}

impl Default for Limits {
    fn default() -> Self {
        Self::new()
    }
}
