//! User context as Sentry's user, tags and contexts. Each is built from one span's own context.

use sentry::protocol::{Context, Map, User};
use spanbus::{Fields, Value};

use crate::fit;

const MAX_TAGS: usize = 50;

pub(crate) fn user(context: &Fields) -> Option<User> {
    let text = |keys: [&str; 3], most| {
        keys.iter().find_map(|key| context.get(key)?.as_str()).map(|text| fit::line(text, most))
    };
    let user = User {
        id: spanbus_sink::user_id(context).map(|id| fit::line(&id, 128)),
        email: text(["user.email", "userEmail", "email"], 75),
        username: text(["user.name", "userName", "username"], 128),
        ..User::default()
    };
    (user != User::default()).then_some(user)
}

/// The scalar fields. A tag's key has 32 characters of a few kinds, and its value 200 on one line.
pub(crate) fn tags(context: &Fields) -> Map<String, String> {
    let tag = |(key, value): (&spanbus::Text, &Value)| {
        let key: String = key
            .chars()
            .take(32)
            .map(
                |letter| if letter.is_ascii_alphanumeric() || "_.:-".contains(letter) { letter } else { '_' },
            )
            .collect();
        let value = match value {
            Value::Text(text) => fit::line(text, 200),
            Value::Bool(_) | Value::Int(_) | Value::UInt(_) | Value::Float(_) => value.to_string(),
            _ => return None,
        };
        (!key.is_empty() && !value.trim().is_empty()).then_some((key, value))
    };
    context.iter().filter_map(tag).take(MAX_TAGS).collect()
}

/// The trace context, and the whole user context for what tags cannot hold.
pub(crate) fn contexts(trace: sentry::protocol::TraceContext, context: &Fields) -> Map<String, Context> {
    // Sentry reads a context's `type` as its own.
    let data = fit::data(context.iter(), 7000)
        .into_iter()
        .map(|(key, value)| (if key == "type" { "type_".into() } else { key }, value));
    let own = (!context.is_empty()).then(|| ("user context".to_owned(), Context::Other(data.collect())));
    [("trace".to_owned(), trace.into())].into_iter().chain(own).collect()
}
