//! Files as people save them.

use std::io::Read;

/// `input` as UTF-8, if a byte-order mark says that it is UTF-16. Other bytes pass unchanged, so that a bad one
/// can be reported.
pub fn decoded(input: impl Read) -> impl Read {
    encoding_rs_io::DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input)
}
