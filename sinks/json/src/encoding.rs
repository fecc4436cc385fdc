//! Telling a log's encoding from its first bytes.

use std::io::{self, Read};

/// A byte-order mark for UTF-16, if the text that begins with `head` is that: its own, or the one
/// that it lacks. A log begins with ASCII, so a zero byte gives UTF-16 away.
pub(crate) fn utf16_mark(head: &[u8]) -> Option<&'static [u8]> {
    match head {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(&[0xff, 0xfe]),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(&[0xfe, 0xff]),
        _ => None,
    }
}

pub(crate) fn head(input: impl Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    input.take(4).read_to_end(&mut head)?;
    Ok(head)
}

/// `input` as UTF-8. Bytes that were meant as UTF-8 pass unchanged, so that a bad one is reported
/// and not replaced.
pub(crate) fn decode<'a>(mut input: impl Read + Send + 'a) -> io::Result<Box<dyn Read + Send + 'a>> {
    let head = head(&mut input)?;
    if matches!(head[..], [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff]) {
        return Err(io::Error::new(
            io::ErrorKind::InvalidData,
            "the log is UTF-32; save it as UTF-8 or UTF-16",
        ));
    }
    Ok(match utf16_mark(&head) {
        Some(mark) => {
            let marked = [mark, head.strip_prefix(mark).unwrap_or(&head)].concat();
            Box::new(encoding_rs_io::DecodeReaderBytes::new(io::Cursor::new(marked).chain(input)))
        }
        None => Box::new(io::Cursor::new(head).chain(input)),
    })
}
