//! Writing a few short fields at once.
//!
//! Each push on a `Vec` stores its length and loads it again, and a span takes some fifty. A [`Short`] makes room
//! once and keeps its place in a register. It is for fields whose numbers are below 16, and whose keys and
//! lengths are therefore one byte each.

use prost::encoding::WireType;

/// The most that one [`Short`] can take. Any length within it fits a byte.
pub(crate) const ROOM: usize = 128;

pub(crate) struct Short<'a> {
    room: &'a mut [u8],
    used: usize,
}

/// Appends what `write` gives, which must be within [`ROOM`].
#[inline(always)]
pub(crate) fn put_short(out: &mut Vec<u8>, write: impl FnOnce(&mut Short<'_>)) {
    let start = out.len();
    out.extend_from_slice(&[0; ROOM]);
    let length = write_short(&mut out[start..], write);
    out.truncate(start + length);
}

/// The same over the start of `room`, which must have [`ROOM`] bytes. Returns how many were written.
#[inline(always)]
pub(crate) fn write_short(room: &mut [u8], write: impl FnOnce(&mut Short<'_>)) -> usize {
    let mut short = Short { room: &mut room[..ROOM], used: 0 };
    write(&mut short);
    short.used
}

impl Short<'_> {
    #[inline(always)]
    fn next(&mut self, length: usize) -> &mut [u8] {
        let next = &mut self.room[self.used..][..length];
        self.used += length;
        next
    }

    #[inline(always)]
    fn key_and_byte(&mut self, field: u32, wire_type: WireType, byte: u8) {
        self.next(2).copy_from_slice(&[(field << 3 | wire_type as u32) as u8, byte]);
    }

    /// Begins a message.
    #[inline(always)]
    pub(crate) fn length(&mut self, field: u32, length: usize) {
        self.key_and_byte(field, WireType::LengthDelimited, length as u8);
    }

    #[inline(always)]
    pub(crate) fn bytes(&mut self, field: u32, bytes: &[u8]) {
        self.length(field, bytes.len());
        self.next(bytes.len()).copy_from_slice(bytes);
    }

    #[inline(always)]
    pub(crate) fn number(&mut self, field: u32, mut number: u64) {
        self.next(1)[0] = (field << 3 | WireType::Varint as u32) as u8;
        while number >= 0x80 {
            self.next(1)[0] = number as u8 | 0x80;
            number >>= 7;
        }
        self.next(1)[0] = number as u8;
    }

    #[inline(always)]
    pub(crate) fn fixed64(&mut self, field: u32, bytes: [u8; 8]) {
        let place = self.next(9);
        place[0] = (field << 3 | WireType::SixtyFourBit as u32) as u8;
        place[1..].copy_from_slice(&bytes);
    }
}
