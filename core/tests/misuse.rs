//! Misuse fails to compile, with an error that points at it.
#![cfg(all(feature = "macros", not(target_family = "wasm")))]

#[test]
#[ignore = "compiles the crate a second time; .ci/run runs it"]
fn misuse_gets_a_pointed_error() {
    trybuild::TestCases::new().compile_fail("tests/ui/*.rs");
}
