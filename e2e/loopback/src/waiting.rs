//! Waiting for what another thread or process does.

use std::sync::{Mutex, Once};
use std::time::{Duration, Instant};

/// Returns once `holds` does.
///
/// # Panics
/// After two minutes, which is no measure of speed but the end of a test that would hang.
#[track_caller]
pub fn wait_until(mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < Duration::from_secs(120), "the condition never held");
        std::thread::sleep(Duration::from_millis(1));
    }
}

static HEARD: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// The diagnostics of the whole process. Tests run side by side, so each looks for words of its own.
#[derive(Debug)]
pub struct Warnings(());

impl Warnings {
    /// Sets the diagnostics hook, the first time.
    pub fn listen() -> Self {
        static HOOK: Once = Once::new();
        HOOK.call_once(|| {
            let keep =
                |said: &spanbus::Diagnostic| HEARD.lock().expect("no holder panics").push(said.to_string());
            spanbus::configure(spanbus::Config::new().diagnostics(keep));
        });
        Self(())
    }

    /// Whether any so far has these words.
    pub fn has(&self, words: &str) -> bool {
        HEARD.lock().expect("no holder panics").iter().any(|warning| warning.contains(words))
    }

    /// The first one that has these words.
    ///
    /// # Panics
    /// If there is none.
    #[track_caller]
    pub fn find(&self, words: &str) -> String {
        let heard = HEARD.lock().expect("no holder panics").clone();
        match heard.iter().find(|warning| warning.contains(words)) {
            Some(warning) => warning.clone(),
            None => panic!("no warning has `{words}`: {heard:#?}"),
        }
    }
}
