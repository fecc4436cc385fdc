//! A field's name, together with its [`Class`].

use std::fmt;

use super::class::{Class, classify};
use crate::ground::limits::MAX_NAME;
use crate::ground::text::Text;
use crate::ground::text::suffix;

/// A field's name, with what the privacy pass needs to know about it.
///
/// Strings convert to it. A `const` made with [`from_static`](Self::from_static) does that work at
/// compile time.
#[derive(Clone)]
pub struct Key {
    pub(crate) text: Text,
    pub(crate) class: Class,
    /// Whether it is the program's own text, and none of its data.
    pub(crate) is_literal: bool,
}

impl Key {
    /// The key named `name`.
    pub const fn from_static(name: &'static str) -> Self {
        Self { text: Text::from_static(name), class: classify(name), is_literal: true }
    }

    /// The name.
    #[inline]
    pub fn as_str(&self) -> &str {
        &self.text
    }

    fn from_text(text: Text) -> Self {
        Self { class: classify(&text), text, is_literal: false }
    }
}

impl From<&str> for Key {
    fn from(name: &str) -> Self {
        if name.len() <= MAX_NAME {
            return Self::from_text(Text::new(name));
        }
        // The end of a key decides its class, and the end is what a cut removes.
        let end = suffix(name, MAX_NAME);
        Self { class: classify(end), ..Self::from_text(Text::cut(name, MAX_NAME)) }
    }
}

impl From<&String> for Key {
    fn from(name: &String) -> Self {
        name.as_str().into()
    }
}

impl From<String> for Key {
    fn from(name: String) -> Self {
        name.as_str().into()
    }
}

impl std::ops::Deref for Key {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        self.as_str()
    }
}

impl PartialEq for Key {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Eq for Key {}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}
