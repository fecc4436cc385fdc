//! Undoes the compression of a body that the client leaves packed.

use std::io::Write;

use flate2::write::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};

/// A body may unpack to this much, and so many times its own size more. Real ones stay far below.
const FREE_BYTES: u64 = 32 << 20;
const MAX_RATIO: u64 = 30;
/// Deflate packs at most a thousand to one, so this bounds what is unpacked at once.
const STEP_BYTES: usize = 512;

/// Why the rest of a body cannot be read.
pub(in crate::exchange) enum Unreadable {
    Encoding(String),
    TooLarge,
    Damaged,
}

enum Decoder {
    Gzip(MultiGzDecoder<Vec<u8>>),
    Zlib(ZlibDecoder<Vec<u8>>),
    /// What some servers mean by `deflate`.
    Raw(DeflateDecoder<Vec<u8>>),
}

pub(super) struct Unpacker {
    encoding: String,
    decoder: Option<Decoder>,
    packed: u64,
    unpacked: u64,
}

impl Unpacker {
    /// For a `Content-Encoding` in lower case.
    pub(super) fn new(encoding: String) -> Self {
        Self { encoding, decoder: None, packed: 0, unpacked: 0 }
    }

    pub(super) fn feed(&mut self, bytes: &[u8], on_bytes: &mut dyn FnMut(&[u8])) -> Result<(), Unreadable> {
        for step in bytes.chunks(STEP_BYTES) {
            let decoder = match &mut self.decoder {
                Some(decoder) => decoder,
                None => self.decoder.insert(Decoder::new(&self.encoding, step[0])?),
            };
            let written = decoder.write(step);
            let unpacked = decoder.output();
            on_bytes(unpacked);
            self.packed += step.len() as u64;
            self.unpacked += unpacked.len() as u64;
            unpacked.clear();
            written.map_err(|_| Unreadable::Damaged)?;
            if self.unpacked > FREE_BYTES + MAX_RATIO * self.packed {
                return Err(Unreadable::TooLarge);
            }
        }
        Ok(())
    }
}

impl Decoder {
    fn new(encoding: &str, first_byte: u8) -> Result<Self, Unreadable> {
        match encoding {
            "gzip" | "x-gzip" => Ok(Self::Gzip(MultiGzDecoder::new(Vec::new()))),
            "deflate" if first_byte & 0x0f == 8 => Ok(Self::Zlib(ZlibDecoder::new(Vec::new()))),
            "deflate" => Ok(Self::Raw(DeflateDecoder::new(Vec::new()))),
            other => Err(Unreadable::Encoding(format!("{other:.40}"))),
        }
    }

    fn write(&mut self, bytes: &[u8]) -> std::io::Result<()> {
        let writer: &mut dyn Write = match self {
            Self::Gzip(decoder) => decoder,
            Self::Zlib(decoder) => decoder,
            Self::Raw(decoder) => decoder,
        };
        writer.write_all(bytes).and_then(|()| writer.flush())
    }

    fn output(&mut self) -> &mut Vec<u8> {
        match self {
            Self::Gzip(decoder) => decoder.get_mut(),
            Self::Zlib(decoder) => decoder.get_mut(),
            Self::Raw(decoder) => decoder.get_mut(),
        }
    }
}
