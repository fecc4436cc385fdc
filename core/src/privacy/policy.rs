//! The application's choices on privacy.
//!
//! The policy in force is replaced whole. Whoever decides on a value reads it once, through
//! [`with_policy`], so that no value meets parts of two policies.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::ground::installed::Installed;
use crate::value::key::{Class, Suffixes};

type Hook = Arc<dyn Fn(&str) -> String + Send + Sync>;

static POLICY: Installed<Privacy> = Installed::empty();
static DEFAULT: Privacy = Privacy::DEFAULT;
/// Whether the policy in force has keys of its own. Until it has, an ordinary field needs no look at it.
static HAS_OWN_KEYS: AtomicBool = AtomicBool::new(false);

/// What listeners may see. Credentials are masked under every policy.
///
/// A policy applies to values given after it is installed.
///
/// ```
/// use spanbus::{Config, Privacy};
///
/// let policy = Privacy::new().capture_content(true).redact(|text| text.replace("Ada", "A."));
/// spanbus::configure(Config::new().privacy(policy));
///
/// // Later, turn capture off and keep the hooks.
/// spanbus::configure(Config::new().privacy(Privacy::current().capture_content(false)));
/// ```
#[derive(Clone)]
#[must_use]
pub struct Privacy {
    pub(super) capture: bool,
    pub(crate) error_messages: bool,
    /// The application's own keys, by their hash.
    keys: Vec<(u64, Class)>,
    pub(super) hooks: Vec<Hook>,
}

impl Privacy {
    const DEFAULT: Self = Self { capture: false, error_messages: true, keys: Vec::new(), hooks: Vec::new() };

    /// The default: content is withheld, and error messages are kept but scrubbed.
    pub fn new() -> Self {
        Self::DEFAULT
    }

    /// The policy in force.
    pub fn current() -> Self {
        with_policy(Self::clone)
    }

    /// Whether the policy in force captures content.
    #[inline]
    pub fn is_capturing() -> bool {
        with_policy(|policy| policy.capture)
    }

    /// Keeps content, after the redaction hooks, in place of its type and length.
    pub fn capture_content(self, capture: bool) -> Self {
        Self { capture, ..self }
    }

    /// With `false`, errors keep only their name.
    pub fn error_messages(self, error_messages: bool) -> Self {
        Self { error_messages, ..self }
    }

    /// Adds a hook that rewrites each string and integer in captured content. Hooks run in the
    /// order added, on the calling thread. If one panics, the value is withheld.
    pub fn redact(mut self, hook: impl Fn(&str) -> String + Send + Sync + 'static) -> Self {
        self.hooks.push(Arc::new(hook));
        self
    }

    /// Also masks values under `key`, matched like the built-in keys.
    pub fn credential_key(self, key: &str) -> Self {
        self.key(key, Class::Credential)
    }

    /// Also treats values under `key` as content, matched like the built-in keys.
    pub fn content_key(self, key: &str) -> Self {
        self.key(key, Class::Content)
    }

    fn key(mut self, key: &str, class: Class) -> Self {
        self.keys.push((Suffixes::of(key).whole(), class));
        self
    }

    /// Puts this policy in force, and returns the earlier one.
    pub(crate) fn install(self) -> Option<Arc<Self>> {
        let has_own_keys = !self.keys.is_empty();
        let earlier = POLICY.replace(self);
        HAS_OWN_KEYS.store(has_own_keys, Relaxed);
        earlier
    }

    /// The class of a key, which is `built_in` unless one of the application's keys is stricter.
    #[inline]
    pub(crate) fn class_of(&self, name: &str, built_in: Class) -> Class {
        let mut class = built_in;
        if self.keys.is_empty() {
            return class;
        }
        let mut suffixes = Suffixes::of(name);
        while let Some(suffix) = suffixes.next() {
            for (own, own_class) in &self.keys {
                if *own == suffix {
                    class = class.max(*own_class);
                }
            }
        }
        class
    }
}

/// Lends `f` the policy in force.
#[inline]
pub(crate) fn with_policy<R>(f: impl FnOnce(&Privacy) -> R) -> R {
    POLICY.with(|policy| f(policy.unwrap_or(&DEFAULT)))
}

#[inline(always)]
pub(crate) fn has_own_keys() -> bool {
    HAS_OWN_KEYS.load(Relaxed)
}

impl Default for Privacy {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Privacy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Privacy")
            .field("capture_content", &self.capture)
            .field("error_messages", &self.error_messages)
            .field("hooks", &self.hooks.len())
            .finish_non_exhaustive()
    }
}
