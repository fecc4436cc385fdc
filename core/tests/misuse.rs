//! Misuse fails to compile, with an error that points at it.
#![cfg(all(feature = "macros", spanbus_heavy_tests))]

#[test]
fn misuse_gets_a_pointed_error() {
    trybuild::TestCases::new().compile_fail("tests/ui/*.rs");
}
