//! Which chunks of a streamed reply may show their text, and when.
//!
//! Joined, the chunk events must show nothing that the whole output would mask, and an event cannot be taken
//! back. So a captured chunk waits until its last word is complete, and shows its text if the reply has no
//! credential up to there. From the first doubt on, chunks show only their length, and the text is left to
//! the output. A redaction hook may need the whole text to decide, so with one set, that is so from the start.
//!
//! Events keep their order. There is no clock or I/O here: the caller emits what is ready.

use std::collections::VecDeque;

use spanbus::internal::privacy::{HiddenText, has_redaction_hooks};
use spanbus::{Payload, ToValue, scrub_credentials};

use crate::capturing::Capturing;
use crate::content::write::blob_in;
use crate::keys;

/// No credential begins further than this from the key or command that announces it, blanks aside.
const CONTEXT_BYTES: usize = 256;
const MAX_CONTEXT_BYTES: usize = 4096;
const MAX_WAITING_BYTES: usize = 1 << 20;
const MAX_WAITING_CHUNKS: usize = 1 << 16;
/// The worst that could follow a text: it makes an open value look random, and the text a connection string.
const WORST_SEQUEL: &str = "0a1b2c3d4e5f6g7h8i9j host=";

/// Where in the output a chunk's text belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Position {
    /// After the text before it.
    Continues,
    /// At the start of a new part, so that the text before it is complete.
    BeginsPart,
    /// Elsewhere: in a tool call's arguments, which are masked as JSON once they are whole, or in another choice.
    Aside,
}

#[derive(Default)]
pub(crate) struct Chunks {
    count: u64,
    /// The end of the current part: some text that was shown, then all that waits.
    text: String,
    /// Where in `text` the first waiting chunk begins.
    shown: usize,
    waiting: VecDeque<Waiting>,
    is_withholding: bool,
    ready: Vec<Payload>,
}

enum Waiting {
    Text {
        length: usize,
        capturing: Capturing,
    },
    /// One that shows nothing, and only keeps its place in the order.
    Withheld(Payload),
}

impl Chunks {
    pub(crate) fn add_text(&mut self, text: &str, position: Position, capturing: Capturing) {
        if position == Position::BeginsPart {
            self.end_part();
        }
        if position == Position::Aside {
            return self.add_withheld(payload_of(&HiddenText(text)));
        }
        // One chunk that is not captured withholds the whole output.
        if !capturing.is_on() || self.text.len() + text.len() > MAX_WAITING_BYTES || blob_in(text).is_some() {
            self.withhold_from_here();
        }
        if self.is_withholding {
            return self.add_withheld(payload_of(&HiddenText(text)));
        }
        self.text.push_str(text);
        self.wait(Waiting::Text { length: text.len(), capturing });
        if let Some(blank) = text.rfind(|letter: char| letter.is_ascii_whitespace()) {
            self.show_up_to(self.text.len() - text.len() + blank + 1);
        } else if has_redaction_hooks() {
            self.withhold_from_here();
        }
    }

    /// Adds a chunk whose payload has only its type and length.
    pub(crate) fn add_withheld(&mut self, payload: Payload) {
        if self.waiting.is_empty() {
            self.make_ready(payload);
        } else {
            self.wait(Waiting::Withheld(payload));
        }
    }

    /// Notes that no more will be added to the text so far.
    pub(crate) fn end_part(&mut self) {
        if !self.waiting.is_empty() {
            self.text.push('\n');
            self.show_up_to(self.text.len());
        }
        self.text.clear();
        self.shown = 0;
    }

    /// The payloads of the events to emit now.
    pub(crate) fn take_ready(&mut self) -> Vec<Payload> {
        std::mem::take(&mut self.ready)
    }

    fn wait(&mut self, chunk: Waiting) {
        self.waiting.push_back(chunk);
        if self.waiting.len() > MAX_WAITING_CHUNKS {
            self.withhold_from_here();
        }
    }

    /// Lets go the chunks that lie before `end`, which follows a blank.
    fn show_up_to(&mut self, end: usize) {
        if self.is_withholding {
            return;
        }
        let whole_words = &self.text[..end];
        let is_safe = !has_redaction_hooks()
            && blob_in(whole_words).is_none()
            && scrub_credentials(&[whole_words, WORST_SEQUEL].concat()).starts_with(whole_words);
        if !is_safe {
            return self.withhold_from_here();
        }
        self.release_up_to(end);
        let start = context_start(&self.text[..self.shown]);
        self.text.drain(..start);
        self.shown -= start;
        if self.shown > MAX_CONTEXT_BYTES {
            self.withhold_from_here();
        }
    }

    fn withhold_from_here(&mut self) {
        self.is_withholding = true;
        self.release_up_to(self.text.len());
        self.text.clear();
        self.shown = 0;
    }

    fn release_up_to(&mut self, end: usize) {
        while let Some(chunk) = self.waiting.pop_front() {
            let payload = match chunk {
                Waiting::Withheld(payload) => payload,
                Waiting::Text { length, .. } if self.shown + length > end => {
                    return self.waiting.push_front(chunk);
                }
                Waiting::Text { length, capturing } => {
                    let text = &self.text[self.shown..self.shown + length];
                    self.shown += length;
                    let capturing = if self.is_withholding { Capturing::Off } else { capturing };
                    payload_of(&capturing.mark(text))
                }
            };
            self.make_ready(payload);
        }
    }

    fn make_ready(&mut self, content: Payload) {
        let mut payload = Payload::new();
        payload.insert(keys::CHUNK_INDEX, &self.count);
        payload.merge(content);
        self.count += 1;
        self.ready.push(payload);
    }
}

/// A chunk's content as a payload. Only the fields are taken, so that errors are not searched for it: a token
/// is a common word, and no quote.
pub(crate) fn payload_of(content: &impl ToValue) -> Payload {
    let mut payload = Payload::new();
    payload.insert(keys::CHUNK_CONTENT, content);
    Payload::from(payload.fields().clone())
}

/// Where the end of `shown` begins that can bear on what follows it. That is never inside a word.
fn context_start(shown: &str) -> usize {
    let mut counted = 0;
    for (at, letter) in shown.char_indices().rev() {
        let is_in_word = letter.is_ascii_alphanumeric() || "_-.".contains(letter);
        if counted >= CONTEXT_BYTES && !is_in_word {
            return at;
        }
        if !letter.is_whitespace() {
            counted += letter.len_utf8();
        }
    }
    0
}
