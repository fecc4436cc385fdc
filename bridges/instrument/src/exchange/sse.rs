//! Server-sent events, cut from bytes that come in pieces of any size.
//!
//! Providers put each event's JSON on one `data:` line, so such a line is handed over where it lies, with
//! no copy. Lines that are not whole JSON by themselves are joined until the blank line that ends the event.

use memchr::memchr2;

use super::{MAX_BODY_BYTES, without_mark};

#[derive(Default)]
pub(super) struct Splitter {
    /// The start of a line whose end has not come.
    line: Vec<u8>,
    /// Whether that line is past the limit, and so passed over.
    is_skipping: bool,
    /// The lines so far of an event that has several.
    joined: Vec<u8>,
    after_return: bool,
}

impl Splitter {
    pub(super) fn feed(&mut self, mut bytes: &[u8], on_event: &mut dyn FnMut(&[u8])) {
        while let Some(end) = memchr2(b'\n', b'\r', bytes) {
            let is_second_half = std::mem::replace(&mut self.after_return, bytes[end] == b'\r')
                && end == 0
                && bytes[0] == b'\n';
            if self.line.is_empty() && !self.is_skipping {
                if !is_second_half {
                    self.take_line(&bytes[..end], on_event);
                }
            } else {
                self.keep(&bytes[..end]);
                self.end_line(on_event);
            }
            bytes = &bytes[end + 1..];
        }
        self.after_return &= bytes.is_empty();
        self.keep(bytes);
    }

    /// Hands over an event that the stream ended in.
    pub(super) fn end(mut self, on_event: &mut dyn FnMut(&[u8])) {
        self.end_line(on_event);
        self.take_line(b"", on_event);
    }

    fn keep(&mut self, bytes: &[u8]) {
        self.is_skipping |= self.line.len() + bytes.len() > MAX_BODY_BYTES;
        if !self.is_skipping {
            self.line.extend_from_slice(bytes);
        }
    }

    fn end_line(&mut self, on_event: &mut dyn FnMut(&[u8])) {
        let line = std::mem::take(&mut self.line);
        if !std::mem::take(&mut self.is_skipping) {
            self.take_line(&line, on_event);
        }
    }

    fn take_line(&mut self, line: &[u8], on_event: &mut dyn FnMut(&[u8])) {
        if line.is_empty() && !self.joined.is_empty() {
            return on_event(&std::mem::take(&mut self.joined));
        }
        let Some(data) = without_mark(line).strip_prefix(b"data:") else { return };
        let data = data.trim_ascii();
        let is_whole = matches!(data, [b'{', .., b'}'] | b"[DONE]");
        if is_whole && self.joined.is_empty() {
            on_event(data);
        } else if self.joined.len() + data.len() <= MAX_BODY_BYTES {
            self.joined.extend_from_slice(data);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_line_ending_and_any_cuts_give_the_same_events() {
        let stream = "\u{feff}data: {\"a\":\"漢\"}\n\n: ping\nevent: x\ndata:{\ndata: \"b\":1\ndata: }\n\ndata: [DONE]";
        for seed in 0..600 {
            let mut random = fastrand::Rng::with_seed(seed);
            let bytes = stream.replace('\n', ["\n", "\r\n", "\r"][seed as usize % 3]).into_bytes();
            let (mut splitter, mut events, mut rest) = (Splitter::default(), Vec::new(), &bytes[..]);
            let mut keep = |event: &[u8]| events.push(String::from_utf8(event.into()).unwrap());
            while !rest.is_empty() {
                let piece;
                (piece, rest) = rest.split_at(random.usize(..=rest.len().min(9)));
                splitter.feed(piece, &mut keep);
            }
            splitter.end(&mut keep);
            assert_eq!(events, ["{\"a\":\"漢\"}", "{\"b\":1}", "[DONE]"], "seed {seed}");
        }
    }
}
