//! Cutting a log into the pieces of text that should each be one event.
//!
//! The sink writes one event to a line. Tools such as `jq` and editors save the same events as one
//! array, or spread each over many lines, and the log's first bytes tell which it is.

use std::io::{self, BufRead, BufReader, Cursor, Read};

/// A log that begins with more blank space than this is read by lines.
const MAX_HEAD_BYTES: usize = 4096;

type Input<'a> = BufReader<Box<dyn Read + Send + 'a>>;

pub(crate) struct Pieces<'a> {
    input: Input<'a>,
    is_by_line: bool,
    /// The line that the next byte is on, from 1.
    line: u64,
    after_return: bool,
}

/// One piece, of which `bytes` has only the start if `length` is over the limit.
#[derive(Default)]
pub(crate) struct Piece {
    pub(crate) bytes: Vec<u8>,
    pub(crate) length: usize,
    /// The line where it begins.
    pub(crate) line: u64,
}

impl Piece {
    fn extend(&mut self, more: &[u8], max_bytes: usize) {
        self.length += more.len();
        if self.length <= max_bytes {
            self.bytes.extend_from_slice(more);
        }
    }
}

impl<'a> Pieces<'a> {
    pub(crate) fn new(mut input: impl Read + Send + 'a) -> io::Result<Self> {
        let head = read_head(&mut input)?;
        let is_by_line = match head.trim_ascii_start() {
            [b'[', .., b'{' | b']'] => false,
            [b'{', space @ .., b'"'] => !space.contains(&b'\n'),
            _ => true,
        };
        let input: Box<dyn Read + Send> = Box::new(Cursor::new(head).chain(input));
        Ok(Self {
            input: BufReader::with_capacity(64 << 10, input),
            is_by_line,
            line: 1,
            after_return: false,
        })
    }

    /// Fills `piece` with the next one, and says whether there was one.
    pub(crate) fn read(&mut self, piece: &mut Piece, max_bytes: usize) -> io::Result<bool> {
        piece.bytes.clear();
        piece.length = 0;
        piece.line = self.line;
        if self.is_by_line { self.read_line(piece, max_bytes) } else { self.read_value(piece, max_bytes) }
    }

    fn read_line(&mut self, piece: &mut Piece, max_bytes: usize) -> io::Result<bool> {
        loop {
            let bytes = fill(&mut self.input)?;
            if bytes.is_empty() {
                return Ok(piece.length > 0);
            }
            if std::mem::take(&mut self.after_return) && bytes[0] == b'\n' {
                self.input.consume(1);
                continue;
            }
            let Some(end) = memchr::memchr2(b'\n', b'\r', bytes) else {
                piece.extend(bytes, max_bytes);
                let used = bytes.len();
                self.input.consume(used);
                continue;
            };
            piece.extend(&bytes[..end], max_bytes);
            self.after_return = bytes[end] == b'\r';
            self.input.consume(end + 1);
            self.line += 1;
            return Ok(true);
        }
    }

    /// Reads to where the brackets that the value opens are closed. What sets values apart is passed over.
    fn read_value(&mut self, piece: &mut Piece, max_bytes: usize) -> io::Result<bool> {
        let mut nesting = Nesting::default();
        while let Some(&byte) = fill(&mut self.input)?.first() {
            self.input.consume(1);
            self.line += u64::from(byte == b'\n');
            let is_between = nesting.is_outside() && (byte.is_ascii_whitespace() || b"[,]".contains(&byte));
            if is_between && piece.length == 0 {
                piece.line = self.line;
                continue;
            }
            // No string has a line break in it, so this one was torn, and the next value may be whole.
            if is_between || (nesting.is_in_string && byte == b'\n') {
                break;
            }
            piece.extend(&[byte], max_bytes);
            nesting.step(byte);
            if byte == b'}' && nesting.is_outside() {
                break;
            }
        }
        Ok(piece.length > 0)
    }
}

/// Where a scan of JSON text stands.
#[derive(Default)]
struct Nesting {
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
}

impl Nesting {
    fn is_outside(&self) -> bool {
        self.depth == 0 && !self.is_in_string
    }

    fn step(&mut self, byte: u8) {
        match byte {
            _ if self.is_escaped => self.is_escaped = false,
            b'"' => self.is_in_string = !self.is_in_string,
            _ if self.is_in_string => self.is_escaped = byte == b'\\',
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
    }
}

/// Reads through the second byte that is not blank, and leaves out a byte-order mark.
fn read_head(input: &mut impl Read) -> io::Result<Vec<u8>> {
    const MARK: &[u8] = "\u{feff}".as_bytes();
    let mut head = Vec::new();
    for _ in 0..MAX_HEAD_BYTES {
        let has_enough = head.trim_ascii().len() >= 2 && !MARK.starts_with(&head);
        if has_enough || input.take(1).read_to_end(&mut head)? == 0 {
            break;
        }
        if head == MARK {
            head.clear();
        }
    }
    Ok(head)
}

fn fill<'b>(input: &'b mut Input<'_>) -> io::Result<&'b [u8]> {
    loop {
        match input.fill_buf() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
            Ok(_) => return Ok(input.buffer()),
        }
    }
}
