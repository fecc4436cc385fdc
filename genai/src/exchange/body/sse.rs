//! Server-sent events, cut from bytes that come in pieces of any size.
//!
//! Providers put each event's JSON on one `data:` line, so such a line is handed over where it lies, with
//! no copy. A long line, or an event of several lines, goes through a [`Skimmer`].

use memchr::memchr2;
use serde_json::json;

use super::skim::Skimmer;

const MAX_PLAIN_LINE_BYTES: usize = 16 << 10;

#[derive(Default)]
pub(super) struct Splitter {
    /// The start of a line whose end has not come.
    line: Vec<u8>,
    /// For a long line: whether the rest of it is data.
    is_long_data: Option<bool>,
    after_return: bool,
    /// Whether this event is named `error`.
    is_error: bool,
}

impl Splitter {
    pub(super) fn feed(&mut self, mut bytes: &[u8], skimmer: &mut Skimmer, on_event: &mut dyn FnMut(&[u8])) {
        while let Some(end) = memchr2(b'\n', b'\r', bytes) {
            let is_second_half = std::mem::replace(&mut self.after_return, bytes[end] == b'\r')
                && end == 0
                && bytes[0] == b'\n';
            if !self.line.is_empty() || self.is_long_data.is_some() || end > MAX_PLAIN_LINE_BYTES {
                self.keep(&bytes[..end], skimmer, on_event);
                self.end_line(skimmer, on_event);
            } else if !is_second_half {
                take_line(&bytes[..end], &mut self.is_error, skimmer, on_event);
            }
            bytes = &bytes[end + 1..];
        }
        self.after_return &= bytes.is_empty();
        self.keep(bytes, skimmer, on_event);
    }

    pub(super) fn end_line(&mut self, skimmer: &mut Skimmer, on_event: &mut dyn FnMut(&[u8])) {
        if self.is_long_data.take().is_none() && !self.line.is_empty() {
            take_line(&self.line, &mut self.is_error, skimmer, on_event);
        }
        self.line.clear();
    }

    fn keep(&mut self, mut bytes: &[u8], skimmer: &mut Skimmer, on_event: &mut dyn FnMut(&[u8])) {
        if self.is_long_data.is_none() {
            let fitting;
            (fitting, bytes) = bytes.split_at(bytes.len().min(MAX_PLAIN_LINE_BYTES - self.line.len()));
            self.line.extend_from_slice(fitting);
            if bytes.is_empty() {
                return;
            }
            let data = self.line.strip_prefix(b"data:");
            self.is_long_data = Some(data.is_some_and(|data| !skim(data, skimmer, on_event)));
        }
        if self.is_long_data == Some(true) && skim(bytes, skimmer, on_event) {
            self.is_long_data = Some(false);
        }
    }
}

fn take_line(line: &[u8], is_error: &mut bool, skimmer: &mut Skimmer, on_event: &mut dyn FnMut(&[u8])) {
    let data = match line {
        [] if skimmer.has_begun() => return on_event(&skimmer.take()),
        _ if line.starts_with(b"data:") => line["data:".len()..].trim_ascii(),
        // Gemini ends a stream that fails with bare JSON.
        [b'{' | b'}' | b' ' | b'"', ..] => line.trim_ascii(),
        _ => {
            return *is_error =
                line.strip_prefix(b"event:").is_some_and(|name| name.trim_ascii() == b"error");
        }
    };
    if matches!(data, [b'{', .., b'}'] | b"[DONE]") && !skimmer.has_begun() {
        on_event(data);
    } else if matches!(data, [b'{' | b'[', ..]) || skimmer.has_begun() {
        skim(data, skimmer, on_event);
    }
    // Its data need not say so. If it does, that was the first word and stands.
    if *is_error && !skimmer.has_begun() {
        let error = serde_json::from_slice(data).unwrap_or_else(|_| json!(String::from_utf8_lossy(data)));
        on_event(json!({ "type": "error", "error": error }).to_string().as_bytes());
    }
}

/// Says whether the event has ended.
fn skim(data: &[u8], skimmer: &mut Skimmer, on_event: &mut dyn FnMut(&[u8])) -> bool {
    let has_ended = skimmer.feed(data).is_some();
    if has_ended {
        on_event(&skimmer.take());
    }
    has_ended
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_line_ending_and_any_cuts_give_the_same_events() {
        let stream = "data: {\"a\":\"漢\"}\n\ndata: {\"c\":\"LONG\"}\n\n: LONG\ndata: ping\n\n: ping\nevent: x\ndata:{\ndata: \"b\":1\ndata: }\n\ndata: [DONE]";
        let long = "x".repeat(MAX_PLAIN_LINE_BYTES);
        let stream = stream.replace("LONG", &long);
        for seed in 0..60 {
            let mut random = fastrand::Rng::with_seed(seed);
            let bytes = stream.replace('\n', ["\n", "\r\n", "\r"][seed as usize % 3]).into_bytes();
            let (mut splitter, mut events, mut rest) = (Splitter::default(), Vec::new(), &bytes[..]);
            let mut skimmer = Skimmer::new(super::super::Bounds::new(false, &[]));
            let mut keep = |event: &[u8]| events.push(String::from_utf8(event.into()).unwrap());
            while !rest.is_empty() {
                let piece;
                (piece, rest) = rest.split_at(random.usize(..=rest.len().min(9)));
                splitter.feed(piece, &mut skimmer, &mut keep);
            }
            splitter.end_line(&mut skimmer, &mut keep);
            assert_eq!(
                events,
                ["{\"a\":\"漢\"}", &format!("{{\"c\":\"{long}\"}}"), "{\"b\":1}", "[DONE]"],
                "seed {seed}"
            );
        }
    }
}
