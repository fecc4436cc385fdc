//! Copies one JSON value of any size into bounded memory, from bytes that come in pieces.
//!
//! The copy is JSON too, without blanks, and an ordinary value is copied whole. Each list, object or string may take
//! three quarters of the room that its parent has left, so whatever follows a huge one, such as the usage, still fits.
//! Past its share, a string is [cut](crate::content::cut), and a list or object loses its later members. A list under
//! one of the *bulky* keys is given as its length.
//!
//! It checks nothing: what is not JSON gives a copy that is not JSON.

use memchr::memchr2;

use crate::content::cut;

/// What a member and an object take once they are parsed, beside their text.
const MEMBER_BYTES: usize = 48;
const OBJECT_BYTES: usize = 320;
/// No string is cut shorter than this.
const MIN_STRING_BYTES: usize = 1024;
/// `serde_json` refuses 128 levels.
const MAX_DEPTH: usize = 120;

#[derive(Clone, Copy)]
pub(in crate::exchange) struct Bounds {
    /// About the most that the copy takes once it is parsed.
    room: usize,
    longest_string: usize,
    /// How much stays of a string that is cut.
    kept_bytes: usize,
    bulky_keys: &'static [&'static str],
}

impl Bounds {
    pub(in crate::exchange) fn new(wants_content: bool, bulky_keys: &'static [&'static str]) -> Self {
        if wants_content {
            Self { room: 32 << 20, longest_string: 4 << 20, kept_bytes: 512 << 10, bulky_keys }
        } else {
            Self { room: 4 << 20, longest_string: 1 << 20, kept_bytes: MIN_STRING_BYTES, bulky_keys }
        }
    }
}

/// A list or object that has begun.
struct Container {
    /// It takes no more members once this much is spent.
    limit: usize,
    /// Where it begins in the copy, if its length is to take its place.
    counted_from: Option<usize>,
}

/// A string that has begun.
struct OpenString {
    /// Where its text begins in the copy.
    start: usize,
    allowed: usize,
    length: usize,
    /// Of all its text, once that is too long.
    checksum: Option<crc32fast::Hasher>,
    is_after_backslash: bool,
}

/// The rest of the innermost container, which is being passed over.
#[derive(Default)]
struct Dropping {
    depth: usize,
    commas: usize,
    has_any: bool,
}

pub(in crate::exchange) struct Skimmer {
    bounds: Bounds,
    copy: Vec<u8>,
    /// What the copy will take beside its text.
    overhead: usize,
    open: Vec<Container>,
    string: Option<OpenString>,
    dropping: Option<Dropping>,
    /// Whether any value so far has lost members.
    pub(in crate::exchange) has_dropped: bool,
}

impl Skimmer {
    pub(in crate::exchange) fn new(bounds: Bounds) -> Self {
        let (copy, open) = (Vec::new(), Vec::new());
        Self { bounds, copy, overhead: 0, open, string: None, dropping: None, has_dropped: false }
    }

    pub(in crate::exchange) fn has_begun(&self) -> bool {
        !self.copy.is_empty()
    }

    /// Takes more of a list or object. If that ends here, gives the bytes that follow it.
    pub(in crate::exchange) fn feed<'a>(&mut self, mut bytes: &'a [u8]) -> Option<&'a [u8]> {
        while let [byte, rest @ ..] = bytes {
            if self.string.is_some() {
                bytes = self.read_string(bytes);
                continue;
            }
            bytes = rest;
            match byte {
                b' ' | b'\t' | b'\n' | b'\r' => {}
                _ if self.dropping.is_some() => self.pass_over(*byte),
                _ => self.keep(*byte),
            }
            if matches!(byte, b'}' | b']') && self.open.is_empty() {
                return Some(bytes);
            }
        }
        None
    }

    /// Gives the copy, whole or not, and makes ready for another value.
    pub(in crate::exchange) fn take(&mut self) -> Vec<u8> {
        let next = Self { has_dropped: self.has_dropped, ..Self::new(self.bounds) };
        std::mem::replace(self, next).copy
    }

    fn spent(&self) -> usize {
        self.copy.len() + self.overhead
    }

    fn limit(&self) -> usize {
        self.open.last().map_or(self.bounds.room, |container| container.limit)
    }

    /// The room of a value that begins here.
    fn share(&self) -> usize {
        self.limit().saturating_sub(self.spent()) / 4 * 3
    }

    fn keep(&mut self, byte: u8) {
        // Only what is not JSON can grow so far, such as digits without end.
        if self.copy.len() > 2 * self.bounds.room {
            self.copy.clear();
            self.copy.push(b'?');
        }
        match byte {
            b'{' | b'[' => self.open_container(byte),
            b'}' | b']' => self.close_container(byte, 0),
            b',' if self.spent() > self.limit() => self.drop_the_rest(),
            b',' => {
                self.copy.push(byte);
                self.overhead += MEMBER_BYTES;
            }
            b'"' => {
                self.copy.push(byte);
                self.open_string();
            }
            _ => self.copy.push(byte),
        }
    }

    fn pass_over(&mut self, byte: u8) {
        let Some(dropping) = &mut self.dropping else { return };
        match byte {
            b'}' | b']' if dropping.depth == 0 => {
                let length = dropping.commas + usize::from(dropping.has_any);
                self.dropping = None;
                return self.close_container(byte, length);
            }
            b'}' | b']' => dropping.depth -= 1,
            b'{' | b'[' => dropping.depth += 1,
            b',' if dropping.depth == 0 => dropping.commas += 1,
            _ => {}
        }
        dropping.has_any = true;
        if byte == b'"' {
            self.open_string();
        }
    }

    fn drop_the_rest(&mut self) {
        self.dropping = Some(Dropping::default());
        self.has_dropped = true;
    }

    fn open_container(&mut self, bracket: u8) {
        let key = self.copy.strip_suffix(b"\":").unwrap_or_default();
        let is_key =
            |bulky: &&str| key.strip_suffix(bulky.as_bytes()).is_some_and(|rest| rest.ends_with(b"\""));
        let counted_from = self.bounds.bulky_keys.iter().any(is_key).then_some(self.copy.len());
        let limit = if self.open.is_empty() { self.bounds.room } else { self.spent() + self.share() };
        self.open.push(Container { limit, counted_from });
        self.copy.push(bracket);
        if counted_from.is_some() {
            self.dropping = Some(Dropping::default());
        } else if self.open.len() >= MAX_DEPTH {
            self.drop_the_rest();
        } else if bracket == b'{' {
            self.overhead += OBJECT_BYTES;
        }
    }

    fn close_container(&mut self, bracket: u8, length: usize) {
        if let Some(start) = self.open.pop().and_then(|container| container.counted_from) {
            self.copy.truncate(start);
            self.copy.extend(length.to_string().bytes());
        } else {
            self.copy.push(bracket);
        }
    }

    fn open_string(&mut self) {
        let allowed = self.share().clamp(2 * MIN_STRING_BYTES, self.bounds.longest_string);
        let start = self.copy.len();
        self.string =
            Some(OpenString { start, allowed, length: 0, checksum: None, is_after_backslash: false });
    }

    /// Reads to the end of the string or of `bytes`, and gives what follows.
    fn read_string<'a>(&mut self, bytes: &'a [u8]) -> &'a [u8] {
        let Some(string) = &mut self.string else { return bytes };
        let mut end = usize::from(std::mem::take(&mut string.is_after_backslash));
        let has_ended = loop {
            let Some(found) = bytes.get(end..).and_then(|rest| memchr2(b'"', b'\\', rest)) else {
                string.is_after_backslash = end > bytes.len();
                end = bytes.len();
                break false;
            };
            end += found;
            if bytes[end] == b'"' {
                break true;
            }
            end += 2;
        };
        if self.dropping.is_none() {
            string.add(&bytes[..end], &mut self.copy);
        }
        if has_ended
            && let Some(string) = self.string.take()
            && self.dropping.is_none()
        {
            string.close(self.bounds.kept_bytes, &mut self.copy);
        }
        &bytes[end + usize::from(has_ended)..]
    }
}

impl OpenString {
    fn add(&mut self, text: &[u8], copy: &mut Vec<u8>) {
        let (fitting, beyond) = text.split_at(self.allowed.saturating_sub(self.length).min(text.len()));
        copy.extend_from_slice(fitting);
        self.length += text.len();
        if !beyond.is_empty() {
            let of_the_start = || {
                let mut checksum = crc32fast::Hasher::new();
                checksum.update(&copy[self.start..]);
                checksum
            };
            self.checksum.get_or_insert_with(of_the_start).update(beyond);
        }
    }

    fn close(self, kept_bytes: usize, copy: &mut Vec<u8>) {
        if let Some(checksum) = self.checksum {
            copy.truncate(self.start + whole_letters(&copy[self.start..], kept_bytes.min(self.allowed / 2)));
            copy.extend(cut::mark(checksum.finalize(), self.length).bytes());
        }
        copy.push(b'"');
    }
}

/// The longest start of a string's text, up to `most` bytes, that splits no letter and no escape.
fn whole_letters(text: &[u8], most: usize) -> usize {
    let mut end = 0;
    loop {
        let letter_bytes = match text[end..] {
            [b'\\', b'u', b'd' | b'D', b'8' | b'9' | b'a' | b'b' | b'A' | b'B', ..] => 12,
            [b'\\', b'u', ..] => 6,
            [b'\\' | 0xc0..0xe0, ..] => 2,
            [0xe0..0xf0, ..] => 3,
            [0xf0..=0xff, ..] => 4,
            _ => 1,
        };
        if end + letter_bytes > most {
            return end;
        }
        end += letter_bytes;
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value as Json, json};

    use super::*;

    fn random_json(random: &mut fastrand::Rng, depth: u8) -> Json {
        let text = |random: &mut fastrand::Rng, length| -> String {
            (0..length)
                .map(|_| random.choice(['a', '"', '\\', '\n', '\u{1}', '漢', '🦀', ']', ',']).unwrap())
                .collect()
        };
        match random.u8(..if depth == 0 { 3 } else { 7 }) {
            0 => json!(random.i32(..)),
            1 => text(random, 3).into(),
            2 => {
                let length = random.usize(..3000);
                text(random, length).into()
            }
            3 | 4 => (0..random.u8(..6)).map(|_| random_json(random, depth - 1)).collect(),
            _ => (0..random.u8(..6)).map(|_| (text(random, 4), random_json(random, depth - 1))).collect(),
        }
    }

    fn skimmed(text: &str, bounds: Bounds, random: &mut fastrand::Rng) -> Vec<u8> {
        let (mut skimmer, mut rest) = (Skimmer::new(bounds), text.as_bytes());
        loop {
            let piece;
            (piece, rest) = rest.split_at(random.usize(1..=rest.len().min(40)));
            if let Some(after) = skimmer.feed(piece) {
                assert!(after.is_empty() && rest.is_empty());
                return skimmer.take();
            }
        }
    }

    #[test]
    fn a_value_that_fits_is_copied_whole_and_any_other_keeps_what_follows_its_bulk() {
        let tight = Bounds { room: 64 << 10, longest_string: 4096, kept_bytes: 1024, bulky_keys: &[] };
        for seed in 0..60 {
            let mut random = fastrand::Rng::with_seed(seed);
            let value = json!({ "bulk": random_json(&mut random, 4), "usage": { "tokens": [7, 8] } });
            let text = serde_json::to_string_pretty(&value)
                .unwrap()
                .replace('🦀', ["🦀", "\\ud83e\\udd80"][seed as usize % 2]);
            let whole = skimmed(&text, Bounds::new(true, &[]), &mut random);
            assert_eq!(serde_json::from_slice::<Json>(&whole).unwrap(), value, "seed {seed}");
            let cut = skimmed(&text, tight, &mut random);
            assert!(cut.len() < tight.room && cut == skimmed(&text, tight, &mut random), "seed {seed}");
            assert_eq!(serde_json::from_slice::<Json>(&cut).unwrap()["usage"], value["usage"], "seed {seed}");
        }
    }

    #[test]
    fn a_bulky_list_is_given_as_its_length() {
        let text =
            r#"{"vector": [1, [2, 3], "],"], "a": {"vector": []}, "other_vector": [1], "b": "vector"}"#;
        let copy = skimmed(text, Bounds::new(false, &["vector"]), &mut fastrand::Rng::with_seed(1));
        assert_eq!(copy, br#"{"vector":3,"a":{"vector":0},"other_vector":[1],"b":"vector"}"#);
    }
}
