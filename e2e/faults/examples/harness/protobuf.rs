//! Finds the strings and messages in a protobuf message, in place.
//!
//! The receiver shares the machine with the process under test. With `prost`, even for two fields of each span, it
//! takes as much CPU as the sink takes to encode them. It does not use the sink's own reader, which could share a
//! mistake with the sink's writer.

/// The wire types that OTLP uses.
const VARINT: u64 = 0;
const EIGHT_BYTES: u64 = 1;
const WITH_LENGTH: u64 = 2;
const FOUR_BYTES: u64 = 5;

/// A field is not whole, or has a wire type that OTLP does not use.
#[derive(Debug, PartialEq)]
pub struct Malformed;

/// Gives `visit` the number and content of each field that has a length.
#[inline(always)]
pub fn for_each_field<'a>(
    mut message: &'a [u8],
    mut visit: impl FnMut(u64, &'a [u8]) -> Result<(), Malformed>,
) -> Result<(), Malformed> {
    while !message.is_empty() {
        let key = take_varint(&mut message)?;
        let (number, wire_type) = (key >> 3, key & 7);
        if wire_type == WITH_LENGTH {
            let length = usize::try_from(take_varint(&mut message)?).map_err(|_| Malformed)?;
            visit(number, message.split_off(..length).ok_or(Malformed)?)?;
        } else {
            skip_number(&mut message, wire_type)?;
        }
    }
    Ok(())
}

/// The same for the fields of one number.
#[inline(always)]
pub fn for_each_numbered<'a>(
    message: &'a [u8],
    wanted: u64,
    mut visit: impl FnMut(&'a [u8]) -> Result<(), Malformed>,
) -> Result<(), Malformed> {
    for_each_field(message, |number, content| if number == wanted { visit(content) } else { Ok(()) })
}

#[inline(always)]
fn skip_number(message: &mut &[u8], wire_type: u64) -> Result<(), Malformed> {
    let size = match wire_type {
        VARINT => return take_varint(message).map(drop),
        EIGHT_BYTES => 8,
        FOUR_BYTES => 4,
        _ => return Err(Malformed),
    };
    message.split_off(..size).map(drop).ok_or(Malformed)
}

/// Seven bits of the number are in each byte, lowest first. The top bit says that more follow.
#[inline(always)]
fn take_varint(message: &mut &[u8]) -> Result<u64, Malformed> {
    let mut byte = *message.split_off_first().ok_or(Malformed)?;
    let (mut value, mut shift) = (u64::from(byte & 0x7f), 0);
    while byte >= 0x80 {
        byte = *message.split_off_first().ok_or(Malformed)?;
        shift += 7;
        value |= u64::from(byte & 0x7f).checked_shl(shift).ok_or(Malformed)?;
    }
    Ok(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fields_of(message: &[u8]) -> Result<Vec<(u64, &[u8])>, Malformed> {
        let mut found = Vec::new();
        for_each_field(message, |number, content| {
            found.push((number, content));
            Ok(())
        })?;
        Ok(found)
    }

    #[test]
    fn a_message_reads_only_if_it_ends_with_a_field() {
        let fields: [&[u8]; 4] = [b"\x08\x80\x01", b"\x11eight by", b"\x1dfour", b"\x22\x02hi"];
        let message = fields.concat();
        assert_eq!(fields_of(&message), Ok(vec![(4, &b"hi"[..])]));
        let whole: Vec<_> = (0..=message.len()).filter(|end| fields_of(&message[..*end]).is_ok()).collect();
        assert_eq!(whole, [0, 3, 12, 17, 21]);
    }

    #[test]
    fn other_wire_types_are_refused() {
        for wire_type in [3, 4, 6, 7] {
            assert_eq!(fields_of(&[8 | wire_type, 0, 0, 0, 0]), Err(Malformed));
        }
    }
}
