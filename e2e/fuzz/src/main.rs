//! libFuzzer's entry, for the target that `SPANBUS_FUZZ` names. `e2e/fuzz/run` starts it.
#![no_main]

use std::sync::LazyLock;

static TARGET: LazyLock<fn(&[u8])> = LazyLock::new(|| {
    let name = std::env::var("SPANBUS_FUZZ").unwrap_or_default();
    spanbus_fuzz::TARGETS.iter().find(|(known, _)| *known == name).expect("SPANBUS_FUZZ names a target").1
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| TARGET(bytes));
