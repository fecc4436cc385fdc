//! Leaving spans and point events out by their names.

use std::error::Error;
use std::fmt;
use std::str::FromStr;

use crate::ground::text::prefix;

const MAX_BYTES: usize = 16 << 10;
/// What other filter languages give a meaning to. Taking these as letters would match nothing, in silence.
const FOREIGN_SYNTAX: [char; 12] = ['?', '[', ']', '(', ')', '|', '^', '$', '\\', '=', '!', ';'];

/// Which names a subscriber gets: patterns set apart by commas, in which `*` stands for any text.
///
/// A leading `-` leaves a name out. The last pattern that matches decides, and a name that matches none
/// is kept. What is inside a left-out span hangs from the nearest ancestor that is kept.
///
/// A pattern is invalid if it is empty, begins with `+` or `--`, or has `**` or a control character. So is one with
/// any of `? [ ] ( ) | ^ $ \ = ! ;`, which other filter languages give a meaning: match such a name with `*`.
///
/// ```
/// let filter: spanbus::Filter = "-cache.*, cache.miss".parse()?;
/// assert!(!filter.keeps("cache.hit") && filter.keeps("cache.miss") && filter.keeps("db.query"));
///
/// let subscription = spanbus::subscribe(|event| println!("{}", event.name()));
/// subscription.set_filter(filter);
/// # Ok::<(), spanbus::InvalidFilter>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Filter {
    patterns: Vec<Pattern>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Pattern {
    keeps: bool,
    /// The text before the first `*`, or all of it.
    start: Box<str>,
    /// The text after each `*`.
    after_stars: Vec<Box<str>>,
}

impl Filter {
    /// Whether a span or point event of this name is kept.
    #[inline]
    pub fn keeps(&self, name: &str) -> bool {
        for pattern in self.patterns.iter().rev() {
            if pattern.matches(name) {
                return pattern.keeps;
            }
        }
        true
    }

    /// This filter with the patterns of `later` after its own, so that those win.
    #[must_use]
    pub fn then(mut self, later: &Self) -> Self {
        self.patterns.extend_from_slice(&later.patterns);
        self
    }

    pub(super) fn keeps_all(&self) -> bool {
        self.patterns.iter().all(|pattern| pattern.keeps)
    }
}

impl Pattern {
    fn parse(entry: &str) -> Result<Self, String> {
        let (keeps, text) = match entry.strip_prefix('-') {
            Some(rest) => (false, rest.trim_start()),
            None => (true, entry),
        };
        if text.is_empty() {
            return Err("it has no name; `-*` leaves all names out".into());
        }
        if text.starts_with(['-', '+']) {
            return Err("write a name alone to keep it, or with one `-` before it to leave it out".into());
        }
        if text.contains("**") {
            return Err("one `*` stands for any text, dots included".into());
        }
        if let Some(letter) =
            text.chars().find(|letter| FOREIGN_SYNTAX.contains(letter) || letter.is_control())
        {
            return Err(format!(
                "{letter:?} has no meaning here; `*` stands for any text, and commas set patterns apart"
            ));
        }
        let mut pieces = text.split('*').map(Box::from);
        Ok(Self { keeps, start: pieces.next().unwrap_or_default(), after_stars: pieces.collect() })
    }

    #[inline]
    fn matches(&self, name: &str) -> bool {
        // On some processors, comparing with an empty string is far slower than with any other.
        if !self.start.is_empty() && !name.starts_with(&*self.start) {
            return false;
        }
        match &self.after_stars[..] {
            [] => name.len() == self.start.len(),
            [end] if end.is_empty() => true,
            [middle @ .., end] => has_pieces(&name[self.start.len()..], middle, end),
        }
    }
}

/// Taking each piece at its first place never spoils a match, so nothing is tried twice.
fn has_pieces(mut text: &str, middle: &[Box<str>], end: &str) -> bool {
    for piece in middle {
        match text.split_once(&**piece) {
            Some((_, after)) => text = after,
            None => return false,
        }
    }
    end.is_empty() || text.ends_with(end)
}

impl FromStr for Filter {
    type Err = InvalidFilter;

    /// An empty text keeps everything. The list may end in a comma, and have up to 16 KiB.
    fn from_str(list: &str) -> Result<Self, InvalidFilter> {
        if list.len() > MAX_BYTES {
            return Err(InvalidFilter(format!(
                "a filter may have {MAX_BYTES} bytes, and this has {}",
                list.len()
            )));
        }
        let mut patterns = Vec::new();
        for (index, entry) in list.trim().split_terminator(',').map(str::trim).enumerate() {
            let explain = |problem| {
                InvalidFilter(format!(
                    "pattern {} (`{}`): {problem}",
                    index + 1,
                    prefix(entry, 80).escape_debug()
                ))
            };
            patterns.push(Pattern::parse(entry).map_err(explain)?);
        }
        Ok(Self { patterns })
    }
}

/// A text that is no [`Filter`]. It names the pattern at fault.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InvalidFilter(String);

impl fmt::Display for InvalidFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Error for InvalidFilter {}
