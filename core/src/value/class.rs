//! What a field's name says about its value: that it is a credential, content, or neither.
//!
//! Names are compared by their endings, whatever their letter case and separators. A key goes by its
//! last words: `db_password`, `deployToken`, `llm_prompt`. All of this is `const`, so a literal key is
//! classified at compile time.

/// Ordered by strictness: where a key has two classes, the later one holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Class {
    Plain,
    Content,
    /// It ends like a credential and begins like a count or a flag, so its value decides: `has_password`
    /// with `true`, but `maxMindLicenseKey` with a string.
    CredentialOrCount,
    Credential,
}

/// Credentials, as the last words of a key.
const CREDENTIALS: &[&str] = &[
    "access key",
    "access tokens",
    "account key",
    "admin pass",
    "anthropic key",
    "api keys",
    "app key",
    "auth key",
    "authorization",
    "cookie",
    "cookies",
    "db pass",
    "default pass",
    "encryption key",
    "facebook page token",
    "fb page token",
    "ftp pass",
    "headers",
    "id token",
    "jwt",
    "license key",
    "mail pass",
    "master key",
    "mongo pass",
    "mysql pass",
    "openai key",
    "password confirmation",
    "password hash",
    "pg pass",
    "postgres pass",
    "pwd",
    "redis pass",
    "refresh tokens",
    "secret key base",
    "secrets",
    "shared access signature",
    "signing key",
    "smtp pass",
    "ssh key",
    "stripe key",
    "subscription key",
    "token",
    "user pass",
];

/// Credentials, even with no separator before them: `PGPASSWORD`.
const LONG_CREDENTIALS: &[&str] = &[
    "access token",
    "api key",
    "api token",
    "auth token",
    "bearer token",
    "credential",
    "credentials",
    "passphrase",
    "passwd",
    "password",
    "passwords",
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
];

/// Endings that only mention the word of a credential or of content.
const MENTIONS: &[&str] = &[
    "bos token",
    "column headers",
    "csv headers",
    "eos token",
    "error message text",
    "error messages",
    "first token",
    "inter token",
    "last token",
    "log messages",
    "next token",
    "pad token",
    "page token",
    "per input token",
    "per output token",
    "per token",
    "status messages",
    "stop token",
    "table headers",
    "time to completion",
    "unk token",
    "validation messages",
    "warning messages",
];

/// First words that may make a key a count or a flag: `num_cookies`, `has_password`.
const QUESTIONS: &[&str] = &["count", "has", "is", "max", "min", "needs", "num", "requires", "total", "uses"];

/// Content, as the last words of a key.
const CONTENT: &[&str] = &[
    "ai message",
    "ai response",
    "answer text",
    "arguments",
    "assistant message",
    "assistant reply",
    "assistant response",
    "body",
    "chat history",
    "chat message",
    "command output",
    "completion",
    "completions",
    "content",
    "contents",
    "conversation history",
    "file content",
    "file contents",
    "gen ai evaluation explanation",
    "gen ai retrieval documents",
    "gen ai retrieval query text",
    "gen ai tool definitions",
    "human message",
    "input",
    "inputs",
    "llm reply",
    "llm response",
    "message history",
    "message text",
    "messages",
    "model reply",
    "model response",
    "output",
    "outputs",
    "prompt",
    "prompts",
    "question text",
    "reply text",
    "request body",
    "response body",
    "response text",
    "shell output",
    "stderr",
    "stdout",
    "system instruction",
    "system instructions",
    "system message",
    "system prompt",
    "tool args",
    "tool arguments",
    "tool call args",
    "tool call arguments",
    "tool call result",
    "tool input",
    "tool output",
    "tool response",
    "tool result",
    "tool results",
    "user message",
    "user prompt",
    "user query",
    "user question",
    "user text",
];

/// Last words that only say what form content has, so that the words before them decide: `promptText`.
const FORMS: &[&str] =
    &["data", "excerpt", "json", "preview", "raw", "snippet", "str", "string", "text", "value"];

/// The listed names all have fewer letters than this.
const MAX_LETTERS: usize = 30;

/// Where in a key one of its endings begins, from the weakest boundary to the strongest.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Boundary {
    InsideWord,
    Word,
    /// After a dot, or at the key's start.
    Part,
}

#[derive(Clone, Copy)]
pub(crate) struct Ending {
    /// Of its letters and digits, in lower case.
    pub(crate) hash: u64,
    pub(crate) boundary: Boundary,
}

/// Walks a key backwards, and gives its ending at each letter.
pub(crate) struct Endings<'a> {
    rest: &'a [u8],
    /// The letter that came after `rest`.
    following: u8,
    hash: u64,
}

impl<'a> Endings<'a> {
    pub(crate) const fn of(name: &'a str) -> Self {
        Self::of_bytes(name.as_bytes())
    }

    const fn of_bytes(rest: &'a [u8]) -> Self {
        const FNV_OFFSET: u64 = 0xcbf2_9ce4_8422_2325;
        Self { rest, following: 0, hash: FNV_OFFSET }
    }

    pub(crate) const fn next(&mut self) -> Option<Ending> {
        const FNV_PRIME: u64 = 0x100_0000_01b3;
        while let [head @ .., byte] = self.rest {
            self.rest = head;
            if *byte != b'.' && !is_separator(*byte) {
                self.hash = (self.hash ^ byte.to_ascii_lowercase() as u64).wrapping_mul(FNV_PRIME);
                let boundary = boundary(head, *byte, self.following);
                self.following = *byte;
                return Some(Ending { hash: self.hash, boundary });
            }
        }
        None
    }

    /// The hash of the whole key.
    pub(crate) const fn whole(mut self) -> u64 {
        while self.next().is_some() {}
        self.hash
    }
}

const fn is_separator(byte: u8) -> bool {
    matches!(byte, b'_' | b'-' | b' ')
}

/// The boundary between `before` and `letter`.
const fn boundary(before: &[u8], letter: u8, following: u8) -> Boundary {
    let mut trimmed = before;
    while let [head @ .., last] = trimmed
        && is_separator(*last)
    {
        trimmed = head;
    }
    let previous = match (before, trimmed) {
        (_, [] | [.., b'.']) | ([], _) => return Boundary::Part,
        ([.., previous], _) => previous,
    };
    // Both `npmToken` and `NPMToken` have a hump at the `T`.
    let is_hump =
        letter.is_ascii_uppercase() && (previous.is_ascii_lowercase() || following.is_ascii_lowercase());
    if is_hump || !previous.is_ascii_alphabetic() { Boundary::Word } else { Boundary::InsideWord }
}

#[derive(Clone, Copy)]
enum List {
    /// Marks a free slot of the table.
    None,
    Credentials,
    LongCredentials,
    Mentions,
    Content,
    Forms,
}

/// The lists as one open-addressed table.
static TABLE: [(u64, List); 256] = {
    let mut table = [(0, List::None); 256];
    fill(&mut table, CREDENTIALS, List::Credentials);
    fill(&mut table, LONG_CREDENTIALS, List::LongCredentials);
    fill(&mut table, MENTIONS, List::Mentions);
    fill(&mut table, CONTENT, List::Content);
    fill(&mut table, FORMS, List::Forms);
    table
};

const fn fill(table: &mut [(u64, List); 256], mut names: &[&str], list: List) {
    while let [name, rest @ ..] = names {
        assert!(name.len() < MAX_LETTERS);
        let hash = Endings::of(name).whole();
        table[slot(table, hash)] = (hash, list);
        names = rest;
    }
}

const fn slot(table: &[(u64, List); 256], hash: u64) -> usize {
    let mut slot = (hash >> 32) as u8;
    while table[slot as usize].0 != hash && !matches!(table[slot as usize].1, List::None) {
        slot = slot.wrapping_add(1);
    }
    slot as usize
}

/// The class of a key by the built-in lists.
pub(crate) const fn classify(name: &str) -> Class {
    let name = without_number(name.as_bytes());
    match longest_listed_ending(name) {
        (List::Credentials | List::LongCredentials, _) if is_question(name) => Class::CredentialOrCount,
        (List::Credentials | List::LongCredentials, _) => Class::Credential,
        (List::Content, _) => Class::Content,
        (List::Forms, before) if matches!(longest_listed_ending(before).0, List::Content) => Class::Content,
        _ => Class::Plain,
    }
}

/// The list that has the longest of the key's endings, and what stands before that ending.
const fn longest_listed_ending(name: &[u8]) -> (List, &[u8]) {
    let mut endings = Endings::of_bytes(name);
    let mut longest = (List::None, name);
    let mut letters = 0;
    while letters < MAX_LETTERS
        && let Some(ending) = endings.next()
    {
        letters += 1;
        // No listed name is shorter, and only the long ones can begin inside a word.
        let fewest = if matches!(ending.boundary, Boundary::InsideWord) { 6 } else { 3 };
        if letters < fewest {
            continue;
        }
        match (TABLE[slot(&TABLE, ending.hash)].1, ending.boundary) {
            (list @ (List::Credentials | List::LongCredentials), Boundary::Part) => {
                return (list, endings.rest);
            }
            (List::None, _) => {}
            (list @ List::LongCredentials, _) | (list, Boundary::Word | Boundary::Part) => {
                longest = (list, endings.rest)
            }
            (_, Boundary::InsideWord) => {}
        }
    }
    longest
}

/// `password2`, `API_KEY_1` and `user[password]` without what follows their last word.
const fn without_number(mut name: &[u8]) -> &[u8] {
    while let [head @ .., b'0'..=b'9' | b']'] = name {
        name = head;
    }
    name
}

/// Whether the key's last part begins with one of the [`QUESTIONS`].
const fn is_question(name: &[u8]) -> bool {
    let mut start = name.len();
    while start > 0 && name[start - 1] != b'.' {
        start -= 1;
    }
    let part = name.split_at(start).1;
    let mut words = QUESTIONS;
    while let [word, rest @ ..] = words {
        if let Some((first, [next, ..])) = part.split_at_checked(word.len())
            && is_word(first, word)
            && (is_separator(*next)
                || (next.is_ascii_uppercase() && first[first.len() - 1].is_ascii_lowercase()))
        {
            return true;
        }
        words = rest;
    }
    false
}

/// `word` is in lower case. The slices' own comparison is `const` only from Rust 1.89.
const fn is_word(letters: &[u8], word: &str) -> bool {
    let mut place = 0;
    while place < letters.len() && letters[place].to_ascii_lowercase() == word.as_bytes()[place] {
        place += 1;
    }
    place == word.len()
}
