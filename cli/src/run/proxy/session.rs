//! The session that a request says it is part of.

use hyper::HeaderMap;
use serde::Deserialize;
use serde_json::Value as Json;

/// Codex's and opencode's. Failing these, any that ends in `-session-id` counts, as Claude Code's and gateways' do.
const HEADERS: [&str; 5] =
    ["session-id", "session_id", "conversation_id", "x-session-id", "x-opencode-session"];
const MAX_BYTES: usize = 256;

pub(super) fn in_headers(headers: &HeaderMap) -> Option<String> {
    let by_ending =
        || headers.iter().find(|(name, _)| name.as_str().ends_with("-session-id")).map(|(_, value)| value);
    let known = HEADERS.iter().find_map(|name| headers.get(*name));
    usable(known.or_else(by_ending)?.to_str().ok()?)
}

pub(super) fn in_body(body: &[u8]) -> Option<String> {
    #[derive(Default, Deserialize)]
    #[serde(default)]
    struct Fields {
        session_id: Json,
        metadata: Json,
        prompt_cache_key: Json,
    }

    let fields: Fields = serde_json::from_slice(body).ok()?;
    [&fields.session_id, &fields.metadata["session_id"], &fields.prompt_cache_key]
        .into_iter()
        .find_map(|id| usable(id.as_str()?))
}

fn usable(id: &str) -> Option<String> {
    (1..=MAX_BYTES).contains(&id.len()).then(|| id.to_owned())
}
