//! The string type of names, keys and values, and how a long one is cut.

use std::borrow::{Borrow, Cow};
use std::fmt;
use std::ops::Deref;

use serde::{Serialize, Serializer};
use smol_str::{SmolStr, SmolStrBuilder};

use super::diagnostics::VALUES_CUT;

/// Ends a string, or stands in for a value, that went past a limit.
pub(crate) const CUT: &str = "…[cut]";

/// An immutable string that clones without copying. Literals and short strings allocate nothing.
///
/// A name that is a borrowed `&str`, and no literal, goes through [`Text::new`].
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Text(SmolStr);

impl Text {
    /// Copies `text`.
    #[inline]
    pub fn new(text: &str) -> Self {
        Self(SmolStr::new(text))
    }

    /// Borrows `text` for good.
    #[inline]
    pub const fn from_static(text: &'static str) -> Self {
        Self(SmolStr::new_static(text))
    }

    /// The string itself.
    #[inline]
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    #[inline]
    pub(crate) fn joined(parts: &[&str]) -> Self {
        let mut joined = SmolStrBuilder::new();
        for part in parts {
            joined.push_str(part);
        }
        Self(joined.finish())
    }

    /// Equality for keys. Those of one length often share their start, so the end is tried first.
    #[inline(always)]
    pub(crate) fn is(&self, other: &str) -> bool {
        let (own, other) = (self.as_bytes(), other.as_bytes());
        own.len() == other.len() && own.last() == other.last() && own == other
    }

    #[inline(always)]
    pub(crate) fn is_on_heap(&self) -> bool {
        self.0.is_heap_allocated()
    }

    /// Copies `text`, keeping at most `max` bytes and marking a cut.
    #[inline]
    pub(crate) fn bounded(text: &str, max: usize) -> Self {
        if text.len() <= max { Self::new(text) } else { Self::cut(text, max) }
    }

    #[cold]
    pub(crate) fn cut(text: &str, max: usize) -> Self {
        VALUES_CUT.add();
        Self::from([prefix(text, max), CUT].concat())
    }
}

/// The longest start of `text` that has at most `max` bytes and whole characters.
pub(crate) fn prefix(text: &str, max: usize) -> &str {
    &text[..text.floor_char_boundary(max)]
}

/// Formats at most `max` bytes of `value`, and says whether there was more.
pub(crate) fn format_prefix(value: &dyn fmt::Display, max: usize) -> (String, bool) {
    struct Prefix {
        text: String,
        room: usize,
        cut: bool,
    }
    impl fmt::Write for Prefix {
        fn write_str(&mut self, piece: &str) -> fmt::Result {
            self.cut |= piece.len() > self.room;
            self.text.push_str(prefix(piece, self.room));
            self.room = self.room.saturating_sub(piece.len());
            if self.cut { Err(fmt::Error) } else { Ok(()) }
        }
    }
    let mut out = Prefix { text: String::new(), room: max, cut: false };
    // An error is our own stop signal or the value's; either way, what was written stands.
    let _ = fmt::write(&mut out, format_args!("{value}"));
    (out.text, out.cut)
}

impl Deref for Text {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        self.as_str()
    }
}

impl AsRef<str> for Text {
    fn as_ref(&self) -> &str {
        self
    }
}

impl Borrow<str> for Text {
    fn borrow(&self) -> &str {
        self
    }
}

impl From<&'static str> for Text {
    #[inline]
    fn from(text: &'static str) -> Self {
        Self::from_static(text)
    }
}

impl From<String> for Text {
    fn from(text: String) -> Self {
        Self::new(&text)
    }
}

impl From<&String> for Text {
    fn from(text: &String) -> Self {
        Self::new(text)
    }
}

impl From<Cow<'static, str>> for Text {
    fn from(text: Cow<'static, str>) -> Self {
        match text {
            Cow::Borrowed(text) => text.into(),
            Cow::Owned(text) => text.into(),
        }
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

impl Serialize for Text {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(self)
    }
}
