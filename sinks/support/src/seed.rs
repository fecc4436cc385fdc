//! Numbers that tell this process from others.

/// A random number for each `purpose`. It stays the same within a process, and a forked child has its own.
#[cfg(not(target_family = "wasm"))]
pub fn process_seed(purpose: &str) -> u64 {
    use std::hash::{BuildHasher, RandomState};

    static KEY: std::sync::OnceLock<RandomState> = std::sync::OnceLock::new();
    KEY.get_or_init(RandomState::new).hash_one((std::process::id(), purpose))
}

/// A random number for each `purpose`. It stays the same within an instance of the module.
#[cfg(target_family = "wasm")]
pub fn process_seed(purpose: &str) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

    // A Worker may not use `crypto` while it starts.
    static KEY: std::sync::OnceLock<[u64; 2]> = std::sync::OnceLock::new();
    let key = KEY.get_or_init(|| [(); 2].map(|()| js_sys::Math::random().to_bits()));
    BuildHasherDefault::<DefaultHasher>::new().hash_one((key, purpose))
}
