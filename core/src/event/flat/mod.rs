//! Events as flat records: how a sink's caller hands them to its worker.
//!
//! The caller appends an event to a [`Chunk`] as plain bytes, which allocates nothing. The worker reads
//! it where it lies, through a [`FlatEvent`]. Records never leave the process, so the layout can
//! change with any release:
//!
//! ```text
//! record   header, name, [error], [relations], fields
//! header   68 bytes, laid out by `at`
//! error    name, message, location, stack, causes (a list)
//! relations  count, (trace id, span id)…, has trace state, [trace state]
//! fields   (key, [content mark], value)…, to the end of the record
//! value    a `tag`, and then its number, its text, or the byte length and the items of a list or map
//! text     count, UTF-8
//! count    one byte if it is below 255, or else 255 and four bytes
//! ```
//!
//! Most spans close straight after they start, and have gained nothing but more fields. The start's record then
//! takes those at its end, and stands for both events. [`Chunk::events`] gives the two back.
//!
//! Numbers are little-endian. A user context and a source are not copied: the chunk shares them, and the header
//! has their indexes. The reader trusts no byte, so a damaged record gives wrong values but never a panic.
#![allow(missing_docs, reason = "not part of the API; each item mirrors one of `Event` or `Value`")]

mod chunk;
mod read;
mod values;
mod write;

pub use self::chunk::{Chunk, Events, Records};
pub use self::read::{FlatError, FlatEvent};
pub use self::values::{FlatFields, FlatList, FlatValue};
pub(super) use self::write::flatten;
pub use super::user::SharedContext;

/// The most point events that a sink is to hold for one open span.
pub fn events_per_span() -> usize {
    crate::ground::limits::EVENTS_PER_SPAN.get()
}

const HEADER_BYTES: usize = 68;
/// A count from this up takes five bytes.
const LONG_COUNT: u8 = u8::MAX;

/// Where each part of the header begins.
mod at {
    /// Of the whole record.
    pub(super) const LENGTH: usize = 0;
    pub(super) const EVENT_TYPE: usize = 4;
    /// This and the next are an index, or one past the last for none.
    pub(super) const OUTCOME: usize = 5;
    pub(super) const KIND: usize = 6;
    /// 0 for none, or else one more than an index.
    pub(super) const CONTEXT: usize = 8;
    pub(super) const FLAGS: usize = 7;
    pub(super) const DROPPED_EVENTS: usize = 12;
    /// In a record that has its start, and therefore dropped no events: where the start's fields end.
    pub(super) const START_LENGTH: usize = DROPPED_EVENTS;
    pub(super) const TRACE_ID: usize = 16;
    /// This and the next are 0 for none.
    pub(super) const SPAN_ID: usize = 32;
    pub(super) const PARENT_ID: usize = 40;
    pub(super) const TIMESTAMP: usize = 48;
    pub(super) const DURATION: usize = 56;
    pub(super) const SOURCE: usize = 64;
}

/// The bits of the header's flags.
mod flag {
    pub(super) const TRACE_FLAGS: u8 = 3;
    pub(super) const REMOTE_PARENT: u8 = 4;
    pub(super) const HAS_ERROR: u8 = 8;
    pub(super) const HAS_RELATIONS: u8 = 16;
    /// A closing record that stands for its start too.
    pub(super) const HAS_START: u8 = 32;
    pub(super) const IS_LIVE: u8 = 64;
}

/// The first byte of a value. The reader tests for ranges: those with nothing after them come first, and the
/// three numbers are side by side.
mod tag {
    pub(super) const NULL: u8 = 0;
    pub(super) const FALSE: u8 = 1;
    pub(super) const TRUE: u8 = 2;
    pub(super) const INT: u8 = 3;
    pub(super) const UINT: u8 = 4;
    pub(super) const FLOAT: u8 = 5;
    pub(super) const TEXT: u8 = 6;
    pub(super) const LIST: u8 = 7;
    pub(super) const MAP: u8 = 8;
    pub(super) const WITHHELD: u8 = 9;
    /// Stands before the value under a content key.
    pub(super) const CONTENT_MARK: u8 = 10;
}
