//! The facts of a model call: what it used, and the fingerprints of its prompt.

use std::sync::Arc;

use spanbus::{Fields, Key, OwnedEvent, Value};
use spanbus_genai::internal::conventions::MAX_MESSAGES;
use spanbus_genai::internal::nesting::Usage;
use spanbus_genai::keys;

use super::Names;
use super::by::label_in;

pub(crate) struct Call {
    pub(crate) usage: Usage,
    /// Its own `session.id`. One trace, such as a run's, can have several.
    pub(crate) session: Option<Arc<str>>,
    pub(crate) provider: Option<Arc<str>>,
    pub(crate) request_model: Option<Arc<str>>,
    pub(crate) response_model: Option<Arc<str>>,
    pub(crate) cache_write_tokens: u64,
    /// Whether it wrote to a cache that lasts an hour.
    pub(crate) has_hour_cache: bool,
    pub(crate) prompt: Option<Prompt>,
}

/// Its parts are in the order that a provider caches them.
pub(crate) struct Prompt {
    /// Fingerprints can be compared only under the same key.
    pub(crate) key: Arc<str>,
    pub(crate) tools: Fingerprint,
    pub(crate) system: Fingerprint,
    pub(crate) history: Box<[Fingerprint]>,
}

/// The default stands for a part that the prompt lacks.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Fingerprint {
    hash: u32,
    pub(crate) bytes: u32,
}

impl Call {
    pub(super) fn of(event: &OwnedEvent, names: &mut Names) -> Option<Self> {
        let usage = Usage::of(event)?;
        let fields = event.payload();
        let count = |key: Key| fields.get(&key).and_then(Value::as_f64).unwrap_or(0.0) as u64;
        let session = label_in(event, &keys::SESSION_ID).map(|id| names.get(&id));
        let mut name = |key: Key| Some(names.get(fields.get(&key)?.as_str()?));
        Some(Self {
            usage,
            session,
            provider: name(keys::PROVIDER),
            request_model: name(keys::REQUEST_MODEL),
            response_model: name(keys::RESPONSE_MODEL),
            cache_write_tokens: count(keys::CACHE_WRITE_TOKENS),
            has_hour_cache: count(keys::HOUR_CACHE_WRITE_TOKENS) > 0,
            prompt: name(keys::FINGERPRINT_KEY_ID).and_then(|key| Prompt::read(key, fields)),
        })
    }

    /// What it is grouped under.
    pub(crate) fn model_name(&self) -> &str {
        self.model().unwrap_or("(unknown)")
    }

    /// The model that answered, or else the one that was asked for.
    pub(crate) fn model(&self) -> Option<&str> {
        self.response_model.as_deref().or(self.request_model.as_deref())
    }
}

impl Prompt {
    fn read(key: Arc<str>, fields: &Fields) -> Option<Self> {
        let text = |key: Key| fields.get(&key).and_then(Value::as_str);
        let one = |key: Key| text(key).map_or(Some(Fingerprint::default()), Fingerprint::parse);
        let history = text(keys::HISTORY_FINGERPRINT).unwrap_or_default().split_ascii_whitespace();
        Some(Self {
            key,
            tools: one(keys::TOOLS_FINGERPRINT)?,
            system: one(keys::SYSTEM_FINGERPRINT)?,
            history: history.map(Fingerprint::parse).collect::<Option<_>>()?,
        })
    }

    /// Whether its history is that of `earlier`, perhaps with more after it.
    pub(crate) fn extends(&self, earlier: &Self) -> bool {
        let comparable = earlier.history.len().min(MAX_MESSAGES - 1);
        self.history.starts_with(&earlier.history[..comparable])
            && self.history.len() >= earlier.history.len()
    }

    /// The size of the tools, the system instructions and the first `messages` of the history.
    pub(crate) fn bytes(&self, messages: usize) -> u64 {
        let parts = [&self.tools, &self.system].into_iter().chain(self.history.iter().take(messages));
        parts.map(|part| u64::from(part.bytes)).sum()
    }
}

impl Fingerprint {
    fn parse(text: &str) -> Option<Self> {
        let (hash, bytes) = text.split_once('.')?;
        Some(Self { hash: u32::from_str_radix(hash, 16).ok()?, bytes: bytes.parse().ok()? })
    }
}
