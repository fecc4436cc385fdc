//! Reading a log in whatever encoding it was saved.

use std::io::{self, Read};

use spanbus_sink::__private::Encoding;

pub(crate) fn head(input: impl Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    input.take(4).read_to_end(&mut head)?;
    Ok(head)
}

/// `input` as UTF-8. Bytes that were meant as UTF-8 pass unchanged, so that a bad one is reported
/// and not replaced.
pub(crate) fn decode<'a>(mut input: impl Read + Send + 'a) -> io::Result<Box<dyn Read + Send + 'a>> {
    let head = head(&mut input)?;
    let mark: &[u8] = match Encoding::of(&head) {
        Encoding::Utf8 => return Ok(Box::new(io::Cursor::new(head).chain(input))),
        Encoding::Utf16Le => &[0xff, 0xfe],
        Encoding::Utf16Be => &[0xfe, 0xff],
        Encoding::Utf32 => {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "the log is UTF-32; save it as UTF-8 or UTF-16",
            ));
        }
    };
    // The decoder goes by the byte-order mark, so a log that lacks one is given it.
    let marked = [mark, head.strip_prefix(mark).unwrap_or(&head)].concat();
    Ok(Box::new(encoding_rs_io::DecodeReaderBytes::new(io::Cursor::new(marked).chain(input))))
}
