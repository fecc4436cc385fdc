//! Calls that go on in the background, whose usage comes when the program fetches the result.
//!
//! Such a fetch is a plain span. The first that finds the work done gets a model call inside it. A result can be fetched
//! any number of times, so the process remembers the latest ids.

use std::collections::VecDeque;
use std::sync::Mutex;

use http::{Method, Uri};
use serde_json::Value as Json;
use spanbus::{Context, Text};

use super::reading::Reading;
use super::server::Server;
use crate::providers::Api;
use crate::{Invocation, lock};

const MAX_REMEMBERED: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Known {
    Pending,
    Counted,
}

static CALLS: Mutex<VecDeque<(Text, Known)>> = Mutex::new(VecDeque::new());

/// Gives what was known of the call before.
fn note(id: &str, known: Known) -> Option<Known> {
    let mut calls = lock(&CALLS);
    if let Some((_, earlier)) = calls.iter_mut().find(|(other, _)| other.as_str() == id) {
        return Some(std::mem::replace(earlier, known));
    }
    calls.truncate(MAX_REMEMBERED - 1);
    calls.push_front((Text::new(id), known));
    None
}

pub(super) fn note_pending(call: &Invocation) {
    if let Some(id) = &call.response_id {
        note(id, Known::Pending);
    }
}

/// Notes the result of a background call that was streamed to its end, so that fetching it counts nothing more.
pub(super) fn note_counted(call: &Invocation) {
    if let Some(id) = &call.response_id {
        note(id, Known::Counted);
    }
}

/// A request that may bring a background call's result.
pub(super) struct Fetch {
    api: Api,
    server: Server,
}

impl Fetch {
    pub(super) fn of(method: &Method, url: &Uri) -> Option<Self> {
        let path = if method == Method::POST { url.path().strip_suffix("/cancel")? } else { url.path() };
        let (api, provider) = match path.rsplit('/').nth(1)? {
            "responses" => (Api::OpenAiResponses, None),
            "interactions" => (Api::UsageOnly, Some("gcp.gemini")),
            _ => return None,
        };
        Some(Self { api, server: Server::at(url, provider) })
    }

    /// Takes the body, or an event of a stream that is taken up again.
    pub(super) fn read(&self, value: &[u8], inside: &Context) {
        let value: Json = serde_json::from_slice(value).unwrap_or_default();
        let result = value.get("response").or(value.get("interaction")).unwrap_or(&value);
        let is_done =
            result["usage"].is_object() && result["status"] != "in_progress" && result["status"] != "queued";
        let Some(id) = result["id"].as_str().filter(|_| is_done) else { return };
        // A stored result of an ordinary call was counted when it was made.
        let is_news = match note(id, Known::Counted) {
            Some(known) => known == Known::Pending,
            None => result["background"] == true,
        };
        let invocation = self.api.read_request(&serde_json::json!({ "model": result["model"] }));
        if is_news
            && let Some(mut reading) =
                Reading::start(self.api, invocation, self.server.clone(), inside.clone())
        {
            reading.response(result);
            reading.finish();
        }
    }
}
