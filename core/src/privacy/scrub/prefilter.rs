//! Shows cheaply that a text has nothing for the scan to find.
//!
//! Each of the scan's rules needs a *sign* in the text: an `=`, a key's prefix, the word "bearer". The prefilter
//! looks for the first few bytes of all signs at once, by the shift-and method, with one bit for each sign.
//! It may pass a text that has no secret, and never stops one that has.

use super::form::{AMBIGUOUS_KEY_PREFIXES, KEY_PREFIXES, SHORTEST_KEY};
use super::path::SECRET_PATHS;
use crate::ground::words::contains_any;

/// How much of a sign is compared.
const SIGN_BYTES: usize = 4;
const SHORTEST_WITH_SECRET: usize = "pwd=x".len();

/// The signs beside the prefixes of keys and the secret paths. Letter case makes no difference to these.
const SIGNS: &[&str] = &["--", "(\"", "%3a", "basic", "bearer", "curl", "mysql"];

/// For each byte and each place in a sign, the signs that allow that byte there.
struct Table([[u64; SIGN_BYTES]; 256]);

static TABLE: Table = {
    let mut table = Table([[0; SIGN_BYTES]; 256]);
    // With more signs than bits, some share one. That only lets more texts through.
    let mut bit = 1_u64;
    let mut signs = SIGNS;
    while let [sign, rest @ ..] = signs {
        table.add(sign.as_bytes(), &mut bit);
        signs = rest;
    }
    table.add_prefixes(KEY_PREFIXES, &mut bit);
    table.add_prefixes(AMBIGUOUS_KEY_PREFIXES, &mut bit);
    let mut paths = SECRET_PATHS;
    while let [(name, ..), rest @ ..] = paths {
        // Its end and the slash are rarer than its start. An escaped slash is a sign by itself.
        let [.., a, b, c] = *name.as_bytes() else { panic!("too short for a sign") };
        table.add(&[a, b, c, b'/'], &mut bit);
        paths = rest;
    }
    table
};

impl Table {
    const fn add_prefixes(&mut self, mut prefixes: &[(&str, usize)], bit: &mut u64) {
        while let [(prefix, _), rest @ ..] = prefixes {
            self.add(prefix.as_bytes(), bit);
            prefixes = rest;
        }
    }

    /// Past a short sign's end, any byte will do. A secret follows it, so the text does not end there.
    const fn add(&mut self, sign: &[u8], bit: &mut u64) {
        let mut place = 0;
        while place < SIGN_BYTES {
            let mut byte = 0;
            while byte < self.0.len() {
                if place >= sign.len() || sign[place].eq_ignore_ascii_case(&(byte as u8)) {
                    self.0[byte][place] |= *bit;
                }
                byte += 1;
            }
            place += 1;
        }
        *bit = bit.rotate_left(1);
    }
}

/// False only if no scan would mask anything in `text`. For a short literal, the compiler works that out.
#[cfg_attr(not(debug_assertions), inline(always))] // Saves 23 instructions for such a literal.
pub(crate) fn may_hold_secret(text: &str) -> bool {
    let text = text.as_bytes();
    // With no room for a key, a secret needs a name, and one of these after that.
    let is_harmless =
        text.len() < SHORTEST_WITH_SECRET || (text.len() < SHORTEST_KEY && !contains_any(text, *b"=: ,"));
    !is_harmless && has_sign(text)
}

fn has_sign(text: &[u8]) -> bool {
    if contains_any(text, *b"=:\\") {
        return true;
    }
    // The signs whose first one, two and three bytes have just been read, and those read in full.
    let (mut one, mut two, mut three, mut found) = (0, 0, 0, 0);
    for byte in text {
        let [first, second, third, fourth] = TABLE.0[usize::from(*byte)];
        found |= three & fourth;
        (one, two, three) = (first, one & second, two & third);
    }
    found != 0
}

#[test]
fn it_never_stops_a_text_in_which_the_scan_would_find_something() {
    use super::path::Segment;
    use super::{Privacy, Source, scan};

    let pieces = "pwd|password|token|prompt|key|=|:| |--|-p|-u|(\"|\",|\"|'|x|Ab3dEf6hIj9l|0123456789abcdefghijklmnopqrstuvwxyz\
        |Bearer |BASIC |bAsIc dXNlcjpwYXNz|mysql |curl |PRIVATE KEY-----|PRIVATE KEY BLOCK-----|/|\\/|/bot12|%3A|@h/|://|?|漢|\n";
    let mut pieces: Vec<String> = pieces.split('|').map(String::from).collect();
    for (prefix, least) in KEY_PREFIXES.iter().chain(AMBIGUOUS_KEY_PREFIXES) {
        pieces.push(format!("{prefix}{}", &"a1".repeat(*least)[..least - prefix.len()]));
    }
    for (name, between, _) in SECRET_PATHS {
        let mut path = format!("{name}/");
        for segment in *between {
            path += &match segment {
                Segment::Any | Segment::Number => "7/".to_owned(),
                Segment::Is(name) => format!("{name}/"),
                Segment::SlackId(first) => format!("{first}/"),
            };
        }
        pieces.push(path);
    }
    let (policy, mut random) = (Privacy::new(), fastrand::Rng::with_seed(1));
    let (mut stopped, mut masked) = (0, 0);
    for _ in 0..100_000 {
        let text: String =
            (0..random.usize(1..5)).map(|_| random.choice(&pieces).unwrap().as_str()).collect();
        let scrubbed = scan(&text, Source::Debug, &policy);
        assert!(scrubbed.is_none() || may_hold_secret(&text), "{text:?} becomes {scrubbed:?}");
        stopped += usize::from(!may_hold_secret(&text));
        masked += usize::from(scrubbed.is_some());
    }
    assert!(stopped > 1000 && masked > 1000, "{stopped} stopped, {masked} masked");
}
