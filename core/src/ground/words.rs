//! Looking for a few byte values in a text, eight bytes at a time.
//!
//! Most texts here are short, where a call of `memchr` would cost more than the search. These loops have no early
//! exit, so the compiler works them out for a literal, and widens them for a long text.

const WORD_BYTES: usize = size_of::<u64>();
const LOW_BITS: u64 = u64::from_ne_bytes([0x01; WORD_BYTES]);
const HIGH_BITS: u64 = u64::from_ne_bytes([0x80; WORD_BYTES]);

/// Whether `text` has any of the `wanted` bytes.
#[inline]
pub(crate) fn contains_any<const N: usize>(text: &[u8], wanted: [u8; N]) -> bool {
    // The last word or half may overlap the one before it, which does no harm.
    if let Some(last) = text.last_chunk() {
        let mut found = matches_in(*last, wanted);
        for word in text.as_chunks().0 {
            found |= matches_in(*word, wanted);
        }
        found != 0
    } else if let (Some(&[a, b, c, d]), Some(&[e, f, g, h])) = (text.first_chunk(), text.last_chunk()) {
        matches_in([a, b, c, d, e, f, g, h], wanted) != 0
    } else {
        text.iter().any(|byte| wanted.contains(byte))
    }
}

/// Zero, unless `word` has one of the `wanted` bytes.
#[inline]
fn matches_in<const N: usize>(word: [u8; WORD_BYTES], wanted: [u8; N]) -> u64 {
    let mut found = 0;
    for byte in wanted {
        // A byte that matches becomes zero, and only a zero gains its high bit by losing one.
        let differences = u64::from_ne_bytes(word) ^ u64::from_ne_bytes([byte; WORD_BYTES]);
        found |= differences.wrapping_sub(LOW_BITS) & !differences;
    }
    found & HIGH_BITS
}

#[test]
fn it_agrees_with_a_plain_search_for_every_byte_at_every_place() {
    let wanted = *b"=@";
    for filler in [0x00, 0x01, b'<', b'>', b'A', 0x80, 0xbd, 0xff] {
        assert!(!contains_any(&[], wanted));
        for length in 1..=2 * WORD_BYTES + 1 {
            for place in 0..length {
                let mut text = vec![filler; length];
                for byte in 0..=u8::MAX {
                    text[place] = byte;
                    assert_eq!(contains_any(&text, wanted), wanted.contains(&byte), "{text:?}");
                }
            }
        }
    }
}
