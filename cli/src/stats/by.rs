//! What `--by` groups spans by.

#[derive(Clone, Debug, PartialEq)]
pub(super) struct By {
    /// The word that the user gave, for the heading.
    pub(super) name: String,
    pub(super) field: Field,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Field {
    Operation,
    /// Of a model call: the model that answered, or else the one that was asked for.
    Model,
    /// Under any of the context keys that the backends take for the user.
    User,
    Outcome,
    /// The error's name.
    Error,
    Kind,
    Trace,
    Payload(String),
    Context(String),
    PayloadOrContext(String),
}

/// The event's own fields also go by their names in the log.
const WORDS: [(&str, Field); 9] = [
    ("operation", Field::Operation),
    ("name", Field::Operation),
    ("model", Field::Model),
    ("user", Field::User),
    ("outcome", Field::Outcome),
    ("error", Field::Error),
    ("kind", Field::Kind),
    ("trace", Field::Trace),
    ("traceId", Field::Trace),
];

impl By {
    pub(super) fn parse(name: &str) -> Result<Self, String> {
        let field = if let Some((_, field)) = WORDS.into_iter().find(|(word, _)| *word == name) {
            field
        } else if let Some(key) = name.strip_prefix("payload.") {
            Field::Payload(key.into())
        } else if let Some(key) = name.strip_prefix("context.") {
            Field::Context(key.into())
        } else if name.is_empty() {
            return Err("name a field, such as model or user".into());
        } else {
            Field::PayloadOrContext(name.into())
        };
        Ok(Self { name: name.into(), field })
    }
}
