//! A reply's body, from bytes in pieces of any size to JSON values of bounded size.
//!
//! ```text
//! bytes ─► unpack ─┬─► JSON: one value, one on each line, or a list of them ─┬─► skim ─► values
//!                  ├─► server-sent events ───────────────────────────────────┘
//!                  └─► AWS event stream ───────────────────────────────────────────────► values
//! ```
//!
//! Servers often name the wrong content type or none, so the first byte tells JSON from server-sent events.

mod aws;
mod skim;
mod sse;
mod unpack;

use http::HeaderMap;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE, HeaderName};

pub(super) use self::skim::{Bounds, Skimmer};
use self::unpack::Unpacker;
pub(super) use self::unpack::Unreadable;

const MAX_START_BYTES: usize = 4096;

/// How a value came.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Framing {
    Json,
    Event,
}

enum Frames {
    /// Nothing but blanks has come.
    Unknown,
    Json {
        is_in_list: bool,
    },
    Sse(sse::Splitter),
    Aws(aws::Messages),
}

pub(super) struct Body {
    /// In lower case, and empty if there is none.
    pub(super) content_type: String,
    pub(super) unreadable: Option<Unreadable>,
    unpacker: Option<Box<Unpacker>>,
    unpacked: Unpacked,
}

struct Unpacked {
    frames: Frames,
    skimmer: Skimmer,
    start: Vec<u8>,
}

impl Body {
    pub(super) fn new(headers: &HeaderMap, bounds: Bounds) -> Self {
        let header = |name: HeaderName| {
            headers
                .get(name)
                .and_then(|value| value.to_str().ok())
                .unwrap_or_default()
                .trim()
                .to_ascii_lowercase()
        };
        let (content_type, encoding) = (header(CONTENT_TYPE), header(CONTENT_ENCODING));
        let is_aws = content_type.contains("amazon.eventstream");
        let frames = if is_aws { Frames::Aws(aws::Messages::default()) } else { Frames::Unknown };
        Self {
            content_type,
            unreadable: None,
            unpacker: (!matches!(&*encoding, "" | "identity")).then(|| Box::new(Unpacker::new(encoding))),
            unpacked: Unpacked { frames, skimmer: Skimmer::new(bounds), start: Vec::new() },
        }
    }

    pub(super) fn feed(&mut self, bytes: &[u8], on_value: &mut dyn FnMut(Framing, &[u8])) {
        match &mut self.unpacker {
            None => self.unpacked.feed(bytes, on_value),
            Some(unpacker) if self.unreadable.is_none() => {
                self.unreadable =
                    unpacker.feed(bytes, &mut |bytes| self.unpacked.feed(bytes, on_value)).err();
            }
            Some(_) => {}
        }
    }

    /// Hands over an event that the body ended in.
    pub(super) fn end(&mut self, on_value: &mut dyn FnMut(Framing, &[u8])) {
        if let Frames::Sse(splitter) = &mut self.unpacked.frames {
            splitter.end_line(&mut self.unpacked.skimmer, &mut |event| on_value(Framing::Event, event));
        }
    }

    /// Whether it is JSON that stops in the middle.
    pub(super) fn is_cut_json(&self) -> bool {
        matches!(self.unpacked.frames, Frames::Json { is_in_list } if is_in_list || self.unpacked.skimmer.has_begun())
    }

    pub(super) fn has_dropped_values(&self) -> bool {
        self.unpacked.skimmer.has_dropped
    }

    /// Its first bytes, unpacked.
    pub(super) fn start(&self) -> &[u8] {
        &self.unpacked.start
    }
}

impl Unpacked {
    fn feed(&mut self, mut bytes: &[u8], on_value: &mut dyn FnMut(Framing, &[u8])) {
        self.start.extend_from_slice(&bytes[..bytes.len().min(MAX_START_BYTES - self.start.len())]);
        if let Frames::Unknown = self.frames {
            bytes = without_lead(bytes);
            match bytes.first() {
                Some(b'{' | b'[') => self.frames = Frames::Json { is_in_list: false },
                Some(_) => self.frames = Frames::Sse(sse::Splitter::default()),
                None => {}
            }
        }
        let mut on_event = |event: &[u8]| on_value(Framing::Event, event);
        match &mut self.frames {
            Frames::Unknown => {}
            Frames::Sse(splitter) => splitter.feed(bytes, &mut self.skimmer, &mut on_event),
            Frames::Aws(messages) => messages.feed(bytes, &mut on_event),
            Frames::Json { is_in_list } => {
                while let [byte, rest @ ..] = bytes {
                    if self.skimmer.has_begun() || *byte == b'{' || (*byte == b'[' && *is_in_list) {
                        let Some(after) = self.skimmer.feed(bytes) else { return };
                        on_value(Framing::Json, &self.skimmer.take());
                        bytes = after;
                    } else {
                        *is_in_list = *byte == b'[' || (*is_in_list && *byte != b']');
                        bytes = rest;
                    }
                }
            }
        }
    }
}

/// `bytes` without the blanks and the byte-order mark, or the part of one, that it begins with.
pub(super) fn without_lead(bytes: &[u8]) -> &[u8] {
    let is_lead = |byte: &&u8| byte.is_ascii_whitespace() || "\u{feff}".as_bytes().contains(byte);
    &bytes[bytes.iter().take_while(is_lead).count()..]
}
