//! Finds the strings and messages in a protobuf message, in place.
//!
//! The receiver shares the machine with the process under test. With `prost`, even for two fields of each span, it
//! takes as much CPU as the sink takes to encode them.

/// The wire types.
const VARINT: u64 = 0;
const EIGHT_BYTES: u64 = 1;
const WITH_LENGTH: u64 = 2;

/// The number and content of each field that has a length. It ends at the first field that is not whole.
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn numbered(self, wanted: u64) -> impl Iterator<Item = &'a [u8]> {
        self.filter(move |(number, _)| *number == wanted).map(|(_, content)| content)
    }

    #[inline(always)]
    fn skip_number(&mut self, wire_type: u64) -> Option<()> {
        if wire_type == VARINT {
            return self.varint().map(drop);
        }
        // OTLP has only one more wire type, of four bytes.
        let size = if wire_type == EIGHT_BYTES { 8 } else { 4 };
        self.0.split_off(..size).map(drop)
    }

    /// Seven bits of the number are in each byte, lowest first. The top bit says that more follow.
    #[inline(always)]
    fn varint(&mut self) -> Option<u64> {
        let mut byte = *self.0.split_off_first()?;
        let (mut value, mut shift) = (u64::from(byte & 0x7f), 0);
        while byte >= 0x80 {
            byte = *self.0.split_off_first()?;
            shift += 7;
            value |= u64::from(byte & 0x7f).checked_shl(shift)?;
        }
        Some(value)
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = (u64, &'a [u8]);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let key = self.varint()?;
            let (number, wire_type) = (key >> 3, key & 7);
            if wire_type == WITH_LENGTH {
                let length = usize::try_from(self.varint()?).ok()?;
                return Some((number, self.0.split_off(..length)?));
            }
            self.skip_number(wire_type)?;
        }
    }
}
