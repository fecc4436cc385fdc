//! Evaluation results for the backends that take no logs, each by an API of its own.
//!
//! A score has a delivery apart from the spans', since a backend may refuse one until its span has been
//! stored, and that must hold no span back. It waits as a [`Post`], which names no host.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use serde_json::{Value as Json, json};
use spanbus::OwnedEvent;
use spanbus::internal::clock;
use spanbus::internal::sync::lock;
use spanbus_genai::EvaluationResult;
use spanbus_sink::ExportError;
use spanbus_sink::http::{Client, Reply};
use spanbus_sink::internal::delivery::{Attempt, Delivery, Fault, Records, Request, Transport, Verdict};
use spanbus_sink::internal::http::answer::{is_web_page, refusal, unanswered, web_page, with_message};
use spanbus_sink::internal::stage::Cause;

/// For how long after the first "not found" that may mean that the span is still on its way.
const SPAN_MAY_LAG: Duration = Duration::from_secs(60);
const MISS_REMEMBERED: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, Debug)]
pub(crate) enum ScoreApi {
    Phoenix,
    Mlflow,
    Langfuse,
}

impl ScoreApi {
    /// What the backend's address for traces has between its root and `/v1/traces`.
    pub(crate) fn otlp_prefix(self) -> &'static str {
        if matches!(self, Self::Langfuse) { "/api/public/otel" } else { "" }
    }
}

pub(crate) struct Scores {
    pub(crate) api: ScoreApi,
    pub(crate) delivery: Delivery,
    pub(crate) shows_explanations: bool,
    /// Langfuse files a score under an environment of its own, which must be its trace's.
    pub(crate) environment: Option<String>,
}

/// A request's path under the backend's root, and its body.
struct Post {
    path: String,
    body: Json,
}

impl Scores {
    /// Sends the result in `event`, which stands for `events` of the bus's. Says whether it had a score or label.
    pub(crate) fn send(&self, event: &OwnedEvent, events: u64) -> bool {
        let Some(mut result) = EvaluationResult::read(event) else { return false };
        if !self.shows_explanations {
            result.explanation = None;
        }
        let Some(Post { path, body }) = post(self.api, event, &result, self.environment.as_deref()) else {
            return false;
        };
        let stored = json!({ "path": path, "body": body });
        self.delivery.submit(Request {
            kind: Records::Scores,
            body: stored.to_string().into(),
            records: 1,
            events,
            is_urgent: false,
        });
        true
    }
}

fn post(
    api: ScoreApi,
    event: &OwnedEvent,
    result: &EvaluationResult,
    environment: Option<&str>,
) -> Option<Post> {
    let (trace_id, span_id) = (event.trace_id(), event.span_id()?);
    let value = result.score.map(Json::from).or_else(|| Some(result.label.as_deref()?.into()))?;
    let evaluator = result.evaluator.as_deref().unwrap_or("spanbus");
    let (kind_in_phoenix, kind_in_mlflow) = match &*evaluator.to_ascii_lowercase() {
        "judge" => ("LLM", "LLM_JUDGE"),
        "user" => ("HUMAN", "HUMAN"),
        _ => ("CODE", "CODE"),
    };
    // One person's feedback must not take the place of another's.
    let person = spanbus_sink::user_id(event.context()).filter(|_| kind_in_phoenix == "HUMAN");
    let evaluator = person.map_or(evaluator.to_owned(), |person| person.to_string());
    let time = iso_time(event.timestamp());
    Some(match api {
        ScoreApi::Phoenix => Post {
            path: "/v1/span_annotations".into(),
            body: json!({ "data": [{
                "span_id": span_id,
                "name": result.metric,
                "annotator_kind": kind_in_phoenix,
                "identifier": evaluator,
                "result": { "score": result.score, "label": result.label, "explanation": result.explanation },
            }] }),
        },
        ScoreApi::Mlflow => Post {
            path: format!("/api/3.0/mlflow/traces/tr-{trace_id}/assessments"),
            body: json!({ "assessment": {
                "trace_id": format!("tr-{trace_id}"),
                "span_id": span_id,
                // MLflow allows no dot in a name.
                "assessment_name": result.metric.replace('.', "_"),
                "source": { "source_type": kind_in_mlflow, "source_id": evaluator },
                "feedback": { "value": value },
                "rationale": result.explanation,
                "metadata": result.label.as_ref().map(|label| json!({ "label": label })),
                "create_time": time,
                "last_update_time": time,
            } }),
        },
        ScoreApi::Langfuse => {
            let mut score = json!({
                // The same result has the same id, so sending it twice does no harm.
                "id": format!("{span_id}-{evaluator}-{}", result.metric),
                "traceId": trace_id,
                "observationId": span_id,
                "name": result.metric,
                "value": value,
                "timestamp": time,
            });
            if let Some(explanation) = &result.explanation {
                score["comment"] = explanation.as_str().into();
            }
            if let (Some(_), Some(label)) = (result.score, &result.label) {
                score["metadata"] = json!({ "label": label });
            }
            if let Some(environment) = environment {
                score["environment"] = environment.into();
            }
            Post { path: "/api/public/scores".into(), body: score }
        }
    })
}

pub(crate) struct ScoreSender {
    pub(crate) client: Client,
    pub(crate) root: String,
    pub(crate) traces_url: String,
    pub(crate) headers: http::HeaderMap,
    /// When each waiting score, known by its hash, was first answered "not found".
    pub(crate) first_misses: Mutex<HashMap<u64, Duration>>,
}

impl ScoreSender {
    fn may_find_its_span_yet(&self, request: &Request) -> bool {
        let mut misses = lock(&self.first_misses);
        let now = clock::monotonic();
        misses.retain(|_, first| now.saturating_sub(*first) < MISS_REMEMBERED);
        let hash = misses.hasher().hash_one(&request.body);
        now.saturating_sub(*misses.entry(hash).or_insert(now)) < SPAN_MAY_LAG
    }
}

impl Transport for ScoreSender {
    fn send<'a>(&'a self, request: &'a Request) -> Attempt<'a> {
        Box::pin(self.attempt(request, true))
    }

    fn probe<'a>(&'a self, like: &'a Request) -> Attempt<'a> {
        Box::pin(self.attempt(like, false))
    }
}

impl ScoreSender {
    async fn attempt(&self, request: &Request, has_data: bool) -> Verdict {
        let stored: Json = serde_json::from_slice(&request.body).unwrap_or_default();
        let url = format!("{}{}", self.root, stored["path"].as_str().unwrap_or_default());
        // A spool may have a Langfuse score as a list of one, which older servers refuse.
        let score = stored["body"].get(0).unwrap_or(&stored["body"]);
        let body = if has_data { score.to_string() } else { "{}".into() };
        let reply = match self.post(&url, "application/json", body.as_bytes()).await {
            Ok(reply) => reply,
            Err(error) => return unanswered("scores", &*error),
        };
        if has_data && reply.status == 404 && !is_web_page(&reply) && self.may_find_its_span_yet(request) {
            return Verdict::Retry { pause: None, cause: None };
        }
        match verdict(&reply) {
            // The span never came, or this version of the backend has no API for scores.
            Verdict::Down(Fault::Path, cause) if self.takes_traces().await => Verdict::Refused(cause),
            verdict => verdict,
        }
    }

    async fn takes_traces(&self) -> bool {
        let reply = self.post(&self.traces_url, "application/x-protobuf", &[]).await;
        reply.is_ok_and(|reply| verdict(&reply).shows_health())
    }

    async fn post(&self, url: &str, content_type: &str, body: &[u8]) -> Result<Reply, ExportError> {
        let own =
            self.headers.iter().map(|(name, value)| (name.as_str(), value.to_str().unwrap_or_default()));
        let headers: Vec<_> = own.chain([("content-type", content_type)]).collect();
        spanbus_sink::internal::http::send(&self.client, url, &headers, body).await
    }
}

fn verdict(reply: &Reply) -> Verdict {
    match reply.status {
        200..300 if is_web_page(reply) => web_page("a score was answered with a web page"),
        207 => multi_status(reply),
        200..300 => Verdict::Accepted,
        status => refusal(reply, with_message(format_args!("a score was answered {status}"), &reply.body)),
    }
}

/// Langfuse's answer that lists what it has rejected.
fn multi_status(reply: &Reply) -> Verdict {
    let body: Json = serde_json::from_slice(&reply.body).unwrap_or_default();
    let error = &body["errors"][0];
    if error.is_null() && body["rejected"].as_u64().unwrap_or(0) == 0 {
        return Verdict::Accepted;
    }
    let cause = Cause::other(with_message(
        "a score was rejected",
        error["message"].as_str().unwrap_or_default().as_bytes(),
    ));
    if error["status"].as_u64() >= Some(500) {
        Verdict::Retry { pause: None, cause: Some(cause) }
    } else {
        Verdict::Refused(cause)
    }
}

/// As in `2026-01-02T03:04:05.678901Z`.
pub(crate) fn iso_time(since_epoch: Duration) -> String {
    const LAST_SECOND_OF_9999: u64 = 253_402_300_799;
    let time = SystemTime::UNIX_EPOCH + since_epoch.min(Duration::from_secs(LAST_SECOND_OF_9999));
    humantime::format_rfc3339_micros(time).to_string()
}
