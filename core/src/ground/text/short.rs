//! A string of a few bytes, held in place.
//!
//! It is a length and then a row of bytes of one fixed size, which is also how a flat record begins a text. So the
//! whole of it can be copied into a record at once, whatever its length. The crates for short strings keep their
//! padding to themselves, and a copy by length takes twice the instructions.

/// The most bytes that a [`ShortText`] holds.
pub(crate) const CAPACITY: usize = 23;

/// Its bytes up to the length are UTF-8, and the rest are zero.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C)]
pub(crate) struct ShortText {
    length: Length,
    bytes: [u8; CAPACITY],
}

impl ShortText {
    pub(super) const EMPTY: Self = Self { length: Length::ALL[0], bytes: [0; CAPACITY] };

    /// A copy of `text`, if it fits.
    #[inline]
    pub(super) const fn new(text: &str) -> Option<Self> {
        let mut short = Self::EMPTY;
        if short.try_push(text) { Some(short) } else { None }
    }

    /// Appends `text` if it fits, and says whether it did.
    #[inline]
    pub(super) const fn try_push(&mut self, text: &str) -> bool {
        let (_, room) = self.bytes.split_at_mut(self.length as usize);
        let Some((place, _)) = room.split_at_mut_checked(text.len()) else { return false };
        place.copy_from_slice(text.as_bytes());
        self.length = Length::ALL[self.length as usize + text.len()];
        true
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.length as usize
    }

    /// Its bytes, and the zeros after them.
    #[inline]
    pub(crate) fn padded(&self) -> &[u8; CAPACITY] {
        &self.bytes
    }

    #[inline]
    #[allow(unsafe_code, reason = "checking the UTF-8 again would be most of the cost of reading a key")]
    pub(super) fn as_str(&self) -> &str {
        // SAFETY: only `try_push` writes the bytes and the length, and it appends a whole `str`.
        unsafe { str::from_utf8_unchecked(&self.bytes[..self.len()]) }
    }
}

macro_rules! lengths {
    ($($name:ident)*) => {
        /// A number from 0 to [`CAPACITY`]. The compiler uses the byte's other values to tell the cases of a `Text`
        /// and of a `Value` apart, so both are no larger than a [`ShortText`].
        #[derive(Clone, Copy, PartialEq, Eq)]
        #[repr(u8)]
        enum Length {
            $($name),*
        }

        impl Length {
            const ALL: [Self; CAPACITY + 1] = [$(Self::$name),*];
        }
    };
}

lengths!(L0 L1 L2 L3 L4 L5 L6 L7 L8 L9 L10 L11 L12 L13 L14 L15 L16 L17 L18 L19 L20 L21 L22 L23);
