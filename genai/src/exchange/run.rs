//! A run of a stream's events that differ only in their text, joined into one event without being parsed.
//!
//! Most of a stream is such runs. Once an event has been read and has only added text, it becomes a pattern: its bytes,
//! with a gap for each text and for each value that changes all the time and means nothing to us. Later events that fit
//! give their texts, and the pattern with the joined texts is read in their place. Any other event is read as usual, so
//! an API that is not known here is slower, and never wrong.

use std::ops::Range;

use memchr::memchr2;

/// The keys under which an event has the next piece of a text.
const TEXT_KEYS: [&[u8]; 11] = [
    b"arguments",
    b"content",
    b"delta",
    b"input",
    b"partial_json",
    b"reasoning",
    b"reasoning_content",
    b"refusal",
    b"response",
    b"text",
    b"thinking",
];
/// Times, counters and padding.
const NOISE_KEYS: [&[u8]; 5] = [b"created", b"created_at", b"obfuscation", b"p", b"sequence_number"];

#[derive(Debug)]
struct Gap {
    /// The event's bytes since the gap before.
    before: Vec<u8>,
    is_text: bool,
    /// The joined texts, as they were escaped.
    text: Vec<u8>,
    /// Where the event that is being tried has this gap's text.
    piece: Range<usize>,
}

#[derive(Debug)]
pub(super) struct Run {
    gaps: Vec<Gap>,
    end: Vec<u8>,
}

impl Run {
    /// An empty run of events like this one, which is JSON.
    pub(super) fn like(event: &[u8]) -> Self {
        let (mut gaps, mut rest, mut unmatched) = (Vec::new(), event, event);
        while let Some(quote) = memchr::memchr(b'"', rest)
            && let Some((key, after_key)) = split_string(&rest[quote..])
        {
            rest = after_key;
            let Some(value) = rest.trim_ascii_start().strip_prefix(b":").map(<[u8]>::trim_ascii_start) else {
                continue;
            };
            let is_text = TEXT_KEYS.contains(&key);
            let split = if is_text {
                split_string(value)
            } else {
                split_noise(value).filter(|_| NOISE_KEYS.contains(&key))
            };
            if let Some((_, after_value)) = split {
                gaps.push(Gap {
                    before: unmatched[..unmatched.len() - value.len()].into(),
                    is_text,
                    text: Vec::new(),
                    piece: 0..0,
                });
                (rest, unmatched) = (after_value, after_value);
            }
        }
        Self { gaps, end: unmatched.into() }
    }

    /// Takes the texts of `event`, if it fits.
    pub(super) fn add(&mut self, event: &[u8]) -> bool {
        let fits = self.find_pieces(event).is_some();
        for gap in self.gaps.iter_mut().filter(|gap| fits && gap.is_text) {
            gap.text.extend_from_slice(&event[gap.piece.clone()]);
        }
        fits
    }

    fn find_pieces(&mut self, event: &[u8]) -> Option<()> {
        let mut rest = event;
        for gap in &mut self.gaps {
            let value = rest.strip_prefix(&*gap.before)?;
            (_, rest) = if gap.is_text { split_string(value)? } else { split_noise(value)? };
            gap.piece = event.len() - value.len() + 1..event.len() - rest.len() - 1;
        }
        // Anthropic pads an event with blanks.
        let is_solid = |byte: &&u8| **byte != b' ';
        (rest == self.end || rest.iter().filter(is_solid).eq(self.end.iter().filter(is_solid))).then_some(())
    }

    pub(super) fn text_bytes(&self) -> usize {
        self.gaps.iter().map(|gap| gap.text.len()).sum()
    }

    /// The one event that stands for those added so far, unless they have no text. The run goes on, empty.
    pub(super) fn take(&mut self) -> Option<Vec<u8>> {
        if self.text_bytes() == 0 {
            return None;
        }
        let mut event = Vec::new();
        for gap in &mut self.gaps {
            event.extend_from_slice(&gap.before);
            event.push(b'"');
            event.append(&mut gap.text);
            event.push(b'"');
        }
        event.extend_from_slice(&self.end);
        Some(event)
    }
}

/// The inside of the JSON string that `bytes` begins with, and what follows the string.
fn split_string(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let inside = bytes.strip_prefix(b"\"")?;
    let mut end = 0;
    loop {
        end += memchr2(b'"', b'\\', inside.get(end..)?)?;
        if inside[end] == b'"' {
            return Some((&inside[..end], &inside[end + 1..]));
        }
        end += 2;
    }
}

/// The same for a string or a whole number.
fn split_noise(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    match bytes.iter().take_while(|byte| byte.is_ascii_digit()).count() {
        0 => split_string(bytes),
        digits => Some(bytes.split_at(digits)).filter(|(_, rest)| !rest.starts_with(b".")),
    }
}

#[test]
fn events_that_differ_only_in_text_and_noise_are_joined() {
    let mut run = Run::like(br#"{"created": 1,"a":"text","delta":{"index":0,"text":"x"},"p":"ab" }"#);
    assert!(run.add(br#"{"created": 22,"a":"text","delta":{"index":0,"text":"say \"hi\\"},"p":"abc"}"#));
    for other in [
        r#"{"created": 1,"a":"text","delta":{"index":1,"text":"x"},"p":"ab"}"#,
        r#"{"created": 1,"a":"text","delta":{"index":0,"text":"x"},"p":"ab","usage":{}}"#,
        r#"{"created": 1,"a":"text","delta":{"index":0,"text":null},"p":"ab"}"#,
        r#"{"created": 1,"a":"text","delta":{"index":0,"text":"x\"#,
    ] {
        assert!(!run.add(other.as_bytes()), "{other}");
    }
    assert!(run.add(br#"{"created": 3,"a":"text","delta":{"index":0,"text":"!"},"p":""    }"#));
    assert_eq!(
        run.take().unwrap(),
        br#"{"created": "","a":"text","delta":{"index":0,"text":"say \"hi\\!"},"p":"" }"#
    );
    assert_eq!(run.take(), None);
}
