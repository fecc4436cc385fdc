//! The string type of names, keys and values, and how a long one is cut.
//!
//! A [`Text`] is held in place if it is [`short`]. A longer one is a borrowed literal, or else shared.

pub(crate) mod short;

use std::borrow::{Borrow, Cow};
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use serde::{Serialize, Serializer};

use self::short::ShortText;
use super::counters::VALUES_CUT;

/// Ends a string, or stands in for a value, that went past a limit.
pub const CUT: &str = "…[cut]";

/// An immutable string that clones without copying. Literals and short strings allocate nothing.
///
/// A name that is a borrowed `&str`, and no literal, goes through [`Text::new`].
#[derive(Clone, PartialEq, Eq)]
pub struct Text(Form);

/// A text that fits is always `Short`, unless it is a `ContentKey`.
#[derive(Clone)]
enum Form {
    Short(ShortText),
    Static(&'static str),
    Shared(Arc<str>),
    /// A key whose value holds captured content, which only its mark showed to be that. A log keeps this.
    ContentKey(Arc<str>),
}

impl Form {
    #[inline]
    fn as_str(&self) -> &str {
        match self {
            Self::Short(short) => short.as_str(),
            Self::Static(text) => text,
            Self::Shared(text) | Self::ContentKey(text) => text,
        }
    }
}

impl PartialEq for Form {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Short(own), Self::Short(other)) => own == other,
            _ => self.as_str() == other.as_str(),
        }
    }
}

impl Eq for Form {}

impl Text {
    /// Copies `text`.
    #[inline]
    pub fn new(text: &str) -> Self {
        match ShortText::new(text) {
            Some(short) => Self(Form::Short(short)),
            None => Self(Form::Shared(text.into())),
        }
    }

    /// Takes a literal, without allocating.
    #[inline]
    pub const fn from_static(text: &'static str) -> Self {
        match ShortText::new(text) {
            Some(short) => Self(Form::Short(short)),
            None => Self(Form::Static(text)),
        }
    }

    /// The string itself.
    #[inline]
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    #[inline]
    pub(crate) fn as_short(&self) -> Option<&ShortText> {
        if let Form::Short(short) = &self.0 { Some(short) } else { None }
    }

    /// `parts` as one text. A short one takes no allocation on the way.
    #[inline]
    pub fn joined(parts: &[&str]) -> Self {
        let mut short = ShortText::EMPTY;
        for part in parts {
            if !short.try_push(part) {
                return parts.concat().into();
            }
        }
        Self(Form::Short(short))
    }

    /// Equality for keys. Those of one length often share their start, so the end is tried first.
    #[inline]
    pub(crate) fn is(&self, other: &str) -> bool {
        let (own, other) = (self.as_bytes(), other.as_bytes());
        own.len() == other.len() && own.last() == other.last() && own == other
    }

    /// Becomes a copy of `text`, which it writes straight into its place.
    #[inline]
    pub(crate) fn set(&mut self, text: &str) {
        *self = Self::default();
        if let Form::Short(short) = &mut self.0
            && !short.try_push(text)
        {
            self.0 = Form::Shared(text.into());
        }
    }

    pub(crate) fn to_content_key(&self) -> Self {
        Self(Form::ContentKey(self.as_str().into()))
    }

    #[inline]
    pub(crate) fn is_content_key(&self) -> bool {
        matches!(self.0, Form::ContentKey(_))
    }

    #[inline]
    pub(crate) fn is_on_heap(&self) -> bool {
        matches!(self.0, Form::Shared(_) | Form::ContentKey(_))
    }

    /// Copies `text`, keeping at most `max` bytes and marking a cut.
    #[inline]
    pub(crate) fn bounded(text: &str, max: usize) -> Self {
        if text.len() <= max { Self::new(text) } else { Self::cut(text, max) }
    }

    /// Itself, or a cut copy if it has more than `max` bytes. For a literal, the compiler works that out.
    #[inline]
    pub(crate) fn within(self, max: usize) -> Self {
        if self.len() <= max { self } else { Self::cut(&self, max) }
    }

    #[cold]
    pub(crate) fn cut(text: &str, max: usize) -> Self {
        VALUES_CUT.add();
        Self::from([prefix(text, max), CUT].concat())
    }
}

/// The longest start of `text` that has at most `max` bytes and whole characters.
pub fn prefix(text: &str, max: usize) -> &str {
    &text[..(0..=max.min(text.len())).rfind(|end| text.is_char_boundary(*end)).unwrap_or(0)]
}

/// The longest end of `text` that has at most `max` bytes.
pub fn suffix(text: &str, max: usize) -> &str {
    let earliest = text.len().saturating_sub(max);
    &text[(earliest..text.len()).find(|start| text.is_char_boundary(*start)).unwrap_or(text.len())..]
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

impl Default for Text {
    #[inline]
    fn default() -> Self {
        Self(Form::Short(ShortText::EMPTY))
    }
}

impl PartialOrd for Text {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Text {
    fn cmp(&self, other: &Self) -> Ordering {
        self.as_str().cmp(other)
    }
}

impl Hash for Text {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.as_str().hash(hasher);
    }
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

/// Whether `letter` could begin a line, drive a terminal, or reorder the text around it.
pub fn needs_escape(letter: char) -> bool {
    letter.is_control()
        || matches!(letter, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
mod tests {
    use std::hash::{BuildHasher, RandomState};

    use super::*;

    const LETTERS: &str = "a\0é€𝄞bcdefghijklmnopqrstuvwxyz";

    fn starts() -> impl Iterator<Item = &'static str> + Clone {
        (0..=LETTERS.len()).filter_map(|length| LETTERS.get(..length))
    }

    /// Each way to make one text.
    fn forms(text: &'static str) -> [Text; 3] {
        let (first, second) = text.split_at(prefix(text, text.len() / 2).len());
        [Text::new(text), Text::from_static(text), Text::joined(&[first, "", second])]
    }

    #[test]
    fn every_form_reads_compares_and_hashes_as_its_string_does() {
        let hasher = RandomState::new();
        for string in starts() {
            for text in forms(string) {
                assert_eq!(text.clone().as_str(), string);
                assert_eq!(hasher.hash_one(&text), hasher.hash_one(string));
                for other_string in starts().chain(["b", "a\0é€𝄞bcdefghijklmnopqrstuvwxy!"]) {
                    for other in forms(other_string) {
                        assert_eq!(text == other, string == other_string, "{text:?} {other:?}");
                        assert_eq!(text.cmp(&other), string.cmp(other_string));
                    }
                }
            }
        }
    }

    #[test]
    fn only_a_long_copy_is_on_the_heap() {
        for string in starts() {
            assert_eq!(Text::new(string).is_on_heap(), string.len() > short::CAPACITY);
            assert!(!Text::from_static(string).is_on_heap());
        }
        assert_eq!(size_of::<Option<Text>>(), 1 + short::CAPACITY);
    }
}
