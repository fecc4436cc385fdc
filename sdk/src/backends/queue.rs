//! A backend's `queue` settings.

use std::time::Duration;

use spanbus_sink::{Options, TailSampling, WhenFull};

use crate::config::size;
use crate::policy::Policy;
use crate::{Backend, ConfigError};

/// What is not set stays as the type of sink has it.
#[derive(Clone, Copy)]
pub(super) struct Queue {
    pub(super) events: Option<usize>,
    bytes: Option<u64>,
    when_full: Option<WhenFull>,
    still_running_after: Option<Duration>,
    tail: Option<TailSampling>,
}

impl Queue {
    pub(super) fn read(backend: &Backend, policy: &Policy) -> Result<Self, ConfigError> {
        let choices = [("drop", WhenFull::Drop), ("wait", WhenFull::Wait), ("block", WhenFull::Block)];
        Ok(Self {
            events: backend.get("queue.events").map(|events| events.count(1)).transpose()?,
            bytes: backend.get("queue.bytes").map(size).transpose()?,
            when_full: backend.get("queue.when_full").map(|choice| choice.one_of(&choices)).transpose()?,
            still_running_after: backend
                .get("queue.still_running_after")
                .map(|age| age.duration(Duration::from_secs(1)))
                .transpose()?,
            tail: policy.tail,
        })
    }

    pub(super) fn apply(self, mut options: Options) -> Options {
        if let Some(events) = self.events {
            options = options.queue_events(events);
        }
        if let Some(bytes) = self.bytes {
            options = options.queue_bytes(bytes.try_into().unwrap_or(usize::MAX));
        }
        if let Some(when_full) = self.when_full {
            options = options.when_full(when_full);
        }
        if let Some(age) = self.still_running_after {
            options = options.still_running_after(Some(age).filter(|age| !age.is_zero()));
        }
        options.tail_sampling(self.tail)
    }
}
