//! Tests of the global bus and configuration, which take turns.

mod adapters;
mod filters;
mod flat;
mod open;
mod policy;
mod subscribers;
#[cfg(not(target_family = "wasm"))]
mod threads;

#[cfg(not(target_family = "wasm"))]
use std::prelude::v1::test;
#[cfg(target_family = "wasm")]
use wasm_bindgen_test::wasm_bindgen_test as test;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use spanbus::testing::Captured;
use spanbus::{Config, Event, Limits, OwnedEvent, Privacy, Sampler, Subscriber};

/// Waits for the bus to be free, and puts the configuration back to its defaults.
fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    spanbus::configure(
        Config::new()
            .privacy(Privacy::new())
            .limits(Limits::new())
            .sampler(Sampler::default())
            .diagnostics(|_| ()),
    );
    turn
}

/// Keeps every event but those named in `refuses`.
#[derive(Clone, Default)]
struct Log {
    events: Arc<Mutex<Vec<OwnedEvent>>>,
    refuses: &'static [&'static str],
}

impl Log {
    fn attach(refuses: &'static [&'static str]) -> (Self, spanbus::Subscription) {
        let log = Self { refuses, ..Self::default() };
        (log.clone(), spanbus::attach(log))
    }

    fn take(&self) -> Captured {
        std::mem::take(&mut *self.events.lock().unwrap()).into()
    }
}

impl Subscriber for Log {
    fn on_event(&self, event: &Event<'_>) {
        self.events.lock().unwrap().push(event.to_owned());
    }

    fn enabled(&self, name: &str) -> bool {
        !self.refuses.contains(&name)
    }
}
