//! Whether an operation's content is captured.
//!
//! The policy can change at any moment, and its capture and its redaction hooks belong together. So a
//! look at it here only saves work. Where nothing has overruled it, the privacy pass asks it again.

use serde::Serialize;
use spanbus::{Content, Privacy};

use crate::settings::with_settings;

/// From the most careful to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Capturing {
    Off,
    /// The policy captured when it was asked.
    ByPolicy,
    /// A call or an operation asked for it.
    Chosen,
}

impl Capturing {
    /// For content that has this choice of its own, if any.
    #[inline]
    pub(crate) fn of(choice: Option<bool>) -> Self {
        match choice {
            Some(false) => Self::Off,
            None if !Privacy::is_capturing() => Self::Off,
            _ if with_settings(|settings| settings.withhold_all) => Self::Off,
            None => Self::ByPolicy,
            Some(true) => Self::Chosen,
        }
    }

    #[inline]
    pub(crate) fn is_on(self) -> bool {
        self != Self::Off
    }

    /// `value`, marked for the privacy pass.
    #[inline]
    pub(crate) fn mark<T: Serialize>(self, value: T) -> Content<T> {
        match self {
            Self::ByPolicy => Content::new(value),
            _ => Content::new(value).capture(self.is_on()),
        }
    }
}
