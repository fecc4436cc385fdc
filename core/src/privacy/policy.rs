//! The application's choices on privacy.
//!
//! The policy in force is replaced whole. Whoever decides on a value reads it once, through
//! [`with_policy`], so that no value meets parts of two policies.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::ground::installed::Installed;
use crate::value::class::{Boundary, Class, Endings};

type Hook = Arc<dyn Fn(&str) -> String + Send + Sync>;

static POLICY: Installed<Privacy> = Installed::empty();
static DEFAULT: Privacy = Privacy::DEFAULT;
/// Whether the policy in force has keys of its own. Until it has, an ordinary field needs no look at it.
static HAS_OWN_KEYS: AtomicBool = AtomicBool::new(false);

/// What listeners may see. Credentials are masked, but for the keys that it exempts.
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
    /// Whether even a value that asks to be captured is withheld, as under the content place `none`.
    pub(super) withholds_all: bool,
    pub(crate) error_messages: bool,
    /// The application's own keys, by their hash. A plain one is exempt from the built-in lists.
    keys: Vec<(u64, Class)>,
    pub(super) hooks: Vec<Hook>,
}

impl Privacy {
    const DEFAULT: Self = Self {
        capture: false,
        withholds_all: false,
        error_messages: true,
        keys: Vec::new(),
        hooks: Vec::new(),
    };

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
        Self { capture, withholds_all: self.withholds_all && !capture, ..self }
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

    /// Also masks values under keys whose last words are `key`.
    pub fn credential_key(self, key: &str) -> Self {
        self.key(key, Class::Credential)
    }

    /// Also treats values as content under keys whose last words are `key`.
    pub fn content_key(self, key: &str) -> Self {
        self.key(key, Class::Content)
    }

    /// Keeps values under `key`, alone or after a dot, where the built-in lists would take it for a
    /// credential or content: a parser's `current_token`, say.
    pub fn exempt_key(self, key: &str) -> Self {
        self.key(key, Class::Plain)
    }

    fn key(mut self, key: &str, class: Class) -> Self {
        self.keys.push((Endings::of(key).whole(), class));
        self
    }

    /// Puts this policy in force, and returns the earlier one.
    pub(crate) fn install(self) -> Option<Arc<Self>> {
        let has_own_keys = !self.keys.is_empty();
        let earlier = POLICY.replace(self);
        HAS_OWN_KEYS.store(has_own_keys, Relaxed);
        earlier
    }

    /// The class of a key, which is `built_in` unless the application's keys say otherwise.
    #[inline]
    pub(crate) fn class_of(&self, name: &str, built_in: Class) -> Class {
        if self.keys.is_empty() { built_in } else { self.class_by_own_keys(name, built_in) }
    }

    fn class_by_own_keys(&self, name: &str, mut built_in: Class) -> Class {
        let mut own = Class::Plain;
        let mut endings = Endings::of(name);
        while let Some(ending) = endings.next() {
            for (_, class) in self.keys.iter().filter(|(hash, _)| *hash == ending.hash) {
                match (class, ending.boundary) {
                    (Class::Plain, Boundary::Part) => built_in = Class::Plain,
                    (_, Boundary::Part | Boundary::Word) => own = own.max(*class),
                    (_, Boundary::InsideWord) => {}
                }
            }
        }
        own.max(built_in)
    }
}

/// `policy` with capture off, even for a value that asks for it.
pub fn withholding_all(policy: Privacy) -> Privacy {
    Privacy { capture: false, withholds_all: true, ..policy }
}

/// Whether the policy in force rewrites captured content.
pub fn has_redaction_hooks() -> bool {
    with_policy(|policy| !policy.hooks.is_empty())
}

/// Lends `f` the policy in force.
#[inline]
pub(crate) fn with_policy<R>(f: impl FnOnce(&Privacy) -> R) -> R {
    POLICY.with(|policy| f(policy.unwrap_or(&DEFAULT)))
}

#[inline]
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
