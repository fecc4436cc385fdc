//! Credentials that show by their own form, under whatever name.

use std::ops::Range;

use super::{MASK, Scan, end_of, looks_random, word_end};

/// How the keys of well-known services begin, with the fewest bytes that such a key has.
pub(super) const KEY_PREFIXES: &[(&str, usize)] = &[
    ("AIza", 30),
    ("GOCSPX-", 24),
    ("dop_v1_", 24),
    ("eyJ", 30),
    ("gho_", 20),
    ("ghp_", 20),
    ("ghr_", 20),
    ("ghs_", 20),
    ("ghu_", 20),
    ("github_pat_", 20),
    ("glpat-", 20),
    ("gsk_", 20),
    ("lsv2_", 24),
    ("rk_live_", 16),
    ("shpat_", 24),
    ("sk-ant-", 14),
    ("sk-proj-", 14),
    ("sk_live_", 16),
    ("sk_test_", 16),
    ("sntrys_", 24),
    ("whsec_", 20),
    ("xoxb-", 15),
    ("xoxp-", 15),
    ("ya29.", 24),
];

/// The same, for prefixes that also begin ordinary names, such as `sk-learn-demo` and `npm_config_cache`.
pub(super) const AMBIGUOUS_KEY_PREFIXES: &[(&str, usize)] = &[
    ("AKIA", 20),
    ("ASIA", 20),
    ("SG.", 40),
    ("hf_", 24),
    ("hvs.", 24),
    ("npm_", 36),
    ("pplx-", 40),
    ("pypi-", 50),
    ("r8_", 36),
    ("sk-", SHORTEST_KEY),
    ("tvly-", 24),
    ("xai-", 20),
    ("xapp-", 24),
];

pub(super) const SHORTEST_KEY: usize = 11;
/// How far after a command's name an option is taken to be its own.
const MAX_COMMAND_BYTES: usize = 200;

impl Scan<'_> {
    /// The credential that `word` is or begins.
    pub(super) fn known_form(&self, word: &Range<usize>) -> Option<Range<usize>> {
        let announced = match self.text.as_bytes()[word.clone()] {
            [b'-', ..] => self.password_option(word),
            [b'K', b'E', b'Y', b'-', ..] | [b'B', b'L', b'O', b'C', b'K', b'-', ..] => self.private_key(word),
            [b'b' | b'B', ..] => self.token_after_scheme(word),
            _ => None,
        };
        announced.or_else(|| self.bot_token(word)).or_else(|| self.service_key(word))
    }

    fn service_key(&self, word: &Range<usize>) -> Option<Range<usize>> {
        if word.len() < SHORTEST_KEY {
            return None;
        }
        let key = self.text[word.clone()].trim_end_matches('.');
        let after_prefix = |(prefix, least): &(&str, usize)| {
            let may_match = key.as_bytes().first() == prefix.as_bytes().first() && key.len() >= *least;
            if may_match { key.strip_prefix(prefix) } else { None }
        };
        let is_key = KEY_PREFIXES.iter().any(|known| after_prefix(known).is_some())
            || AMBIGUOUS_KEY_PREFIXES.iter().filter_map(after_prefix).any(|rest| !is_made_of_words(rest));
        is_key.then_some(word.start..word.start + key.len())
    }

    /// Telegram's `123456:AA…`, alone or as `/bot123456:…` in a path. The bot's id stays.
    fn bot_token(&self, word: &Range<usize>) -> Option<Range<usize>> {
        let start = match self.text.as_bytes()[word.end..] {
            [b':', ..] => word.end + 1,
            [b'%', b'3', b'A' | b'a', ..] => word.end + 3,
            _ => return None,
        };
        let name = &self.text[word.clone()];
        let id = name.strip_prefix("bot").unwrap_or(name);
        if id.is_empty() || !id.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let token = self.text[start..word_end(self.text, start)].trim_end_matches('.');
        let is_in_path = id != name && self.text[..word.start].ends_with('/') && looks_random(token);
        (is_in_path || (token.starts_with("AA") && token.len() >= 30)).then_some(start..start + token.len())
    }

    /// All that follows the header of a PEM or PGP private key, up to the end of its footer.
    fn private_key(&self, word: &Range<usize>) -> Option<Range<usize>> {
        let footer = ["PRIVATE KEY-----", "PRIVATE KEY BLOCK-----"].into_iter().find(|footer| {
            let (before, last_word) = footer.split_at(footer.rfind(' ').unwrap_or_default() + 1);
            self.text[..word.start].ends_with(before) && self.text[word.start..].starts_with(last_word)
        })?;
        let start = word.start + self.text[word.start..].find('-')? + "-----".len();
        let rest = &self.text[start..];
        // Text may be scrubbed twice, and the first time took the footer.
        if rest.starts_with(MASK) {
            return None;
        }
        Some(start..rest.find(footer).map_or(self.text.len(), |at| start + at + footer.len()))
    }

    /// The password in `mysql -ppassword` and `curl -u user:password`.
    fn password_option(&self, word: &Range<usize>) -> Option<Range<usize>> {
        let (command, option) = (&self.text[self.command.clone()], &self.text[word.clone()]);
        if word.start - self.command.end > MAX_COMMAND_BYTES {
            return None;
        }
        if command.starts_with("mysql") && option.starts_with("-p") {
            return Some(word.start + 2..end_of(self.text, word.start, char::is_whitespace));
        }
        if command != "curl" || !matches!(option, "-u" | "--user") {
            return None;
        }
        let argument = self.text[word.end..].strip_prefix([' ', '='])?.trim_start_matches(['\\', '"', '\'']);
        let start = self.text.len() - argument.len();
        let end = end_of(self.text, start, |letter| letter.is_whitespace() || "\\\"'".contains(letter));
        // With no password, the user is the key, as at Stripe.
        let colon = self.text[start..end].trim_end_matches(':').find(':');
        Some(colon.map_or(start, |colon| start + colon + 1)..end)
    }

    /// The token after `Bearer` or `Basic`.
    fn token_after_scheme(&self, word: &Range<usize>) -> Option<Range<usize>> {
        let scheme = &self.text[word.clone()];
        let is_bearer = scheme.eq_ignore_ascii_case("bearer");
        if !(is_bearer || scheme.eq_ignore_ascii_case("basic")) || !self.text[word.end..].starts_with(' ') {
            return None;
        }
        let start = word.end + 1;
        let ends = |letter: char| !letter.is_ascii_graphic() || "\"'`,;&()[]{}<>$\\".contains(letter);
        let token = self.text[start..end_of(self.text, start, ends)].trim_end_matches(['.', ':', '!', '?']);
        // "Basic" is a common word, and so are those that follow it: "basic JavaScript", "basic set-up".
        let is_token = is_bearer || has_random_part(token) || token.ends_with('=') || is_base64_text(token);
        (is_token && looks_random(token)).then_some(start..start + token.len())
    }
}

/// Whether `word` names a program that takes a password in an option.
pub(super) fn is_command(text: &str, word: &Range<usize>) -> bool {
    let bytes = text.as_bytes();
    let name = &bytes[word.clone()];
    (name == b"curl" || name.starts_with(b"mysql")) && bytes.get(word.end) == Some(&b' ')
}

/// Whether what follows a key's prefix is the rest of a name, as `learn-demo` is.
fn is_made_of_words(rest: &str) -> bool {
    const LONGEST_WORD: usize = 11;
    let is_one_word = rest.len() <= LONGEST_WORD && rest.bytes().all(|byte| byte.is_ascii_lowercase());
    (is_one_word || rest.contains(['-', '_', '.'])) && !has_random_part(rest)
}

/// Whether any run of letters and digits in `text` is no word, number or word with a version.
pub(super) fn has_random_part(text: &str) -> bool {
    text.split(|letter: char| !letter.is_ascii_alphanumeric()).any(|part| {
        let letters = part.trim_end_matches(|letter: char| letter.is_ascii_digit());
        let has_inner_digit = letters.bytes().any(|byte| byte.is_ascii_digit());
        // A date has eight digits.
        let most_digits = if letters.is_empty() { 8 } else { 2 };
        part.len() >= 16 || (part.len() >= 6 && (has_inner_digit || part.len() - letters.len() > most_digits))
    })
}

/// Whether `token` is printable text in base64, as a user and password are.
fn is_base64_text(token: &str) -> bool {
    const DIGITS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let (groups, rest) = token.as_bytes().as_chunks::<4>();
    for group in groups {
        let mut bits = 0;
        for byte in group {
            let Some(digit) = DIGITS.iter().position(|digit| digit == byte) else { return false };
            bits = bits << 6 | digit as u32;
        }
        if !bits.to_be_bytes()[1..].iter().all(|byte| matches!(byte, b' '..=b'~')) {
            return false;
        }
    }
    rest.is_empty()
}
