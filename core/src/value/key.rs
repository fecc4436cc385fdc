//! A field's name, and its [`Class`]: whether the name says that the value is a credential or content.
//!
//! A key matches a listed name if it is that name or ends in it after a dot, whatever its letter
//! case and separators. All of this is `const`, so a literal key is classified at compile time.

use std::fmt;

use crate::ground::limits::MAX_NAME;
use crate::ground::text::Text;

const CREDENTIALS: &[&str] = &[
    "access token",
    "anthropic api key",
    "api key",
    "api secret",
    "api token",
    "auth token",
    "authorization",
    "aws secret access key",
    "bearer token",
    "client secret",
    "cookie",
    "cookies",
    "credential",
    "credentials",
    "headers",
    "id token",
    "openai api key",
    "passphrase",
    "passwd",
    "password",
    "private key",
    "proxy authorization",
    "refresh token",
    "request headers",
    "response headers",
    "secret",
    "secret access key",
    "secret key",
    "session token",
    "set cookie",
    "token",
    "x api key",
    "x auth token",
    "x goog api key",
];

const CONTENT: &[&str] = &[
    "arguments",
    "body",
    "command output",
    "completion",
    "completions",
    "content",
    "contents",
    "file content",
    "file contents",
    "input",
    "messages",
    "output",
    "prompt",
    "prompts",
    "request body",
    "response body",
    "shell output",
    "stderr",
    "stdout",
    "system instructions",
    "system prompt",
    "tool args",
    "tool arguments",
    "tool call arguments",
    "tool call result",
    "tool input",
    "tool output",
    "tool result",
    "tool results",
    "user prompt",
];

/// Ordered by strictness: where a key has two classes, the later one holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Class {
    Plain,
    Content,
    Credential,
}

/// A field's name, with what the privacy pass needs to know about it.
///
/// Strings convert to it. A `const` made with [`from_static`](Self::from_static) does that work at
/// compile time.
#[derive(Clone)]
pub struct Key {
    pub(crate) text: Text,
    pub(crate) class: Class,
}

impl Key {
    /// The key named `name`.
    pub const fn from_static(name: &'static str) -> Self {
        Self { text: Text::from_static(name), class: classify(name) }
    }

    /// The name.
    #[inline]
    pub fn as_str(&self) -> &str {
        &self.text
    }

    fn from_text(text: Text) -> Self {
        Self { class: classify(&text), text }
    }
}

/// The start of an FNV-1a hash, of which `mix` is one step.
const SEED: u64 = 0xcbf2_9ce4_8422_2325;

const fn mix(hash: u64, byte: u8) -> u64 {
    (hash ^ byte as u64).wrapping_mul(0x100_0000_01b3)
}

/// Walks a key backwards, giving a hash of each dotted suffix that ignores case and separators.
pub(crate) struct Suffixes<'a> {
    rest: &'a [u8],
    hash: u64,
}

impl<'a> Suffixes<'a> {
    pub(crate) const fn of(name: &'a str) -> Self {
        Self { rest: name.as_bytes(), hash: SEED }
    }

    pub(crate) const fn next(&mut self) -> Option<u64> {
        if self.rest.is_empty() {
            return None;
        }
        while let [head @ .., byte] = self.rest {
            self.rest = head;
            match byte {
                b'.' => break,
                b'_' | b'-' | b' ' => {}
                _ => self.hash = mix(self.hash, byte.to_ascii_lowercase()),
            }
        }
        Some(self.hash)
    }

    pub(crate) const fn whole(mut self) -> u64 {
        while self.next().is_some() {}
        self.hash
    }
}

/// Both lists as an open-addressed table; `Plain` marks a free slot.
static TABLE: [(u64, Class); 256] = {
    let mut table = [(0, Class::Plain); 256];
    let mut index = 0;
    while index < CREDENTIALS.len() + CONTENT.len() {
        let (name, class) = match index.checked_sub(CREDENTIALS.len()) {
            None => (CREDENTIALS[index], Class::Credential),
            Some(index) => (CONTENT[index], Class::Content),
        };
        let hash = Suffixes::of(name).whole();
        table[slot(&table, hash)] = (hash, class);
        index += 1;
    }
    table
};

const fn slot(table: &[(u64, Class); 256], hash: u64) -> usize {
    let mut slot = (hash >> 32) as u8;
    while table[slot as usize].0 != hash && !matches!(table[slot as usize].1, Class::Plain) {
        slot = slot.wrapping_add(1);
    }
    slot as usize
}

pub(crate) const fn classify(name: &str) -> Class {
    let (mut suffixes, mut class) = (Suffixes::of(name), Class::Plain);
    while let Some(hash) = suffixes.next() {
        let found = TABLE[slot(&TABLE, hash)].1;
        if found as u8 > class as u8 {
            class = found;
        }
    }
    class
}

impl From<&str> for Key {
    fn from(name: &str) -> Self {
        if name.len() <= MAX_NAME {
            return Self::from_text(Text::new(name));
        }
        // The end of a key decides its class, and the end is what a cut removes.
        let end = &name[name.ceil_char_boundary(name.len() - MAX_NAME)..];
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
