use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arc_swap::ArcSwapOption;

use super::key::{Class, Key, Suffixes};

type Hook = Arc<dyn Fn(&str) -> String + Send + Sync>;

static CAPTURE: AtomicBool = AtomicBool::new(false);
static ERROR_MESSAGES: AtomicBool = AtomicBool::new(true);
static HAS_OWN_KEYS: AtomicBool = AtomicBool::new(false);
static POLICY: ArcSwapOption<Privacy> = ArcSwapOption::const_empty();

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
    capture: bool,
    error_messages: bool,
    keys: Vec<(u64, Class)>,
    pub(crate) hooks: Vec<Hook>,
}

impl Privacy {
    /// The default: content is withheld, and error messages are kept but scrubbed.
    pub fn new() -> Self {
        Self { capture: false, error_messages: true, keys: Vec::new(), hooks: Vec::new() }
    }

    /// The policy in force.
    pub fn current() -> Self {
        installed().as_deref().cloned().unwrap_or_default()
    }

    /// Whether the policy in force captures content.
    #[inline]
    pub fn is_capturing() -> bool {
        CAPTURE.load(Relaxed)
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

    pub(crate) fn install(self) {
        let (capture, error_messages, has_keys) = (self.capture, self.error_messages, !self.keys.is_empty());
        // The hooks are in place before capture can be seen to be on.
        POLICY.store(Some(Arc::new(self)));
        HAS_OWN_KEYS.store(has_keys, Relaxed);
        ERROR_MESSAGES.store(error_messages, Relaxed);
        CAPTURE.store(capture, std::sync::atomic::Ordering::Release);
    }
}

pub(crate) fn installed() -> Option<Arc<Privacy>> {
    POLICY.load_full()
}

pub(crate) fn keeps_error_messages() -> bool {
    ERROR_MESSAGES.load(Relaxed)
}

/// The class of `key`, with the application's own keys taken into account.
#[inline(always)]
pub(crate) fn class_of(key: &Key) -> Class {
    if HAS_OWN_KEYS.load(Relaxed) { key.class.max(own_class(key.as_str())) } else { key.class }
}

#[cold]
pub(crate) fn own_class(name: &str) -> Class {
    let policy = POLICY.load();
    let keys = policy.as_deref().map_or(&[][..], |policy| &policy.keys);
    let mut suffixes = Suffixes::of(name);
    let classes = std::iter::from_fn(|| suffixes.next())
        .flat_map(|hash| keys.iter().filter(move |(known, _)| *known == hash));
    classes.map(|(_, class)| *class).max().unwrap_or(Class::Plain)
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
