//! Asking the judge: all of an operation's metrics in one request, and again where that may help.
//!
//! It stops a little before the evaluation's timeout, so that a missing score can say what each attempt met.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use serde_json::{Value as Json, json};
use spanbus::ErrorInfo;
use spanbus::internal::sync::lock;
use spanbus_genai::internal::call::{Server, cost_of};
use spanbus_genai::providers::{Api, Reader};
use spanbus_genai::{EvaluationResult, Invocation};
use spanbus_sink::http::{self, Client, Reply};
use spanbus_sink::internal::http::answer::retry_after;
use spanbus_sink::settings::Setting;

use super::criteria::Criteria;
use super::request::Parameters;
use super::{Judge, transcript};
use crate::{EvalError, Evaluator, Setup};

/// Beside those that a server refuses for a parameter.
const MAX_ATTEMPTS: u32 = 4;
/// Before the second attempt, unless the endpoint names a time. Later pauses are multiples of it.
const DEFAULT_PAUSE: Duration = Duration::from_millis(250);

pub(super) struct JudgeClient {
    judge: Judge,
    url: String,
    server: Server,
    client: Client,
    criteria: Criteria,
    /// Those that the server last took.
    parameters: Mutex<Parameters>,
    time: Duration,
}

/// Why an attempt gave no scores.
struct Miss {
    cause: String,
    next: Next,
}

enum Next {
    AskAgainAfter(Duration),
    AskWith(Parameters),
    GiveUp,
}

impl Evaluator for JudgeClient {
    async fn evaluate(&self, invocation: &Invocation) -> Result<Vec<EvaluationResult>, EvalError> {
        let began = Instant::now();
        let Some(transcript) = transcript::of(&invocation.content) else { return Ok(Vec::new()) };
        let messages = json!([
            { "role": "system", "content": self.criteria.instructions() },
            { "role": "user", "content": transcript },
        ]);
        let mut calls = Vec::new();
        let mut results = self.criteria.results(&self.ask_with_retries(&messages, began, &mut calls));
        if let Some(first) = results.first_mut() {
            first.model = calls.last().and_then(Invocation::model).cloned();
            first.input_tokens =
                calls.iter().filter_map(|call| call.tokens.input).reduce(u64::saturating_add);
            first.output_tokens =
                calls.iter().filter_map(|call| call.tokens.output).reduce(u64::saturating_add);
            first.cost = calls.iter().filter_map(cost_of).reduce(|sum, cost| sum + cost);
        }
        Ok(results)
    }
}

impl JudgeClient {
    pub(super) fn new(judge: Judge, setup: &Setup) -> Result<Self, EvalError> {
        let endpoint = Setting::in_code("endpoint", &judge.endpoint);
        let base = http::url(&endpoint)?.trim_end_matches('/').trim_end_matches("/chat/completions");
        let url = format!("{base}/chat/completions");
        if judge.parameters.temperature.is_some_and(|temperature| !(0.0..=2.0).contains(&temperature)) {
            return Err("the temperature must be from 0 to 2".into());
        }
        let time = setup.timeout - (setup.timeout / 10).min(Duration::from_secs(1));
        Ok(Self {
            server: Server::at(&url.parse()?, None),
            client: Client::new(time, None)?,
            criteria: Criteria::new(setup)?,
            parameters: Mutex::new(judge.parameters),
            judge,
            url,
            time,
        })
    }

    /// Adds to `calls` each attempt that the model answered.
    fn ask_with_retries(
        &self,
        messages: &Json,
        began: Instant,
        calls: &mut Vec<Invocation>,
    ) -> Result<Json, ErrorInfo> {
        let time_left = || self.time.saturating_sub(began.elapsed());
        let (mut parameters, mut causes, mut attempt) = (*lock(&self.parameters), Vec::new(), 1);
        loop {
            let miss = match self.ask(messages, parameters, time_left(), calls) {
                Ok(scores) => return Ok(scores),
                Err(miss) => miss,
            };
            causes.push(miss.cause);
            match miss.next {
                Next::AskWith(plainer) => parameters = plainer,
                Next::AskAgainAfter(pause)
                    if attempt < MAX_ATTEMPTS && pause.saturating_mul(attempt) < time_left() =>
                {
                    std::thread::sleep(pause * attempt);
                    attempt += 1;
                }
                _ => break,
            }
        }
        let told = causes.chunk_by(String::eq).map(|alike| match alike {
            [once] => once.clone(),
            _ => format!("{} ({} times)", alike[0], alike.len()),
        });
        let name = if time_left().is_zero() { "timeout" } else { "EvaluatorError" };
        Err(ErrorInfo::new(name, told.collect::<Vec<_>>().join(", and then ")))
    }

    fn ask(
        &self,
        messages: &Json,
        parameters: Parameters,
        time: Duration,
        calls: &mut Vec<Invocation>,
    ) -> Result<Json, Miss> {
        let bearer = self.judge.api_key.as_ref().map(|key| format!("Bearer {key}"));
        let mut headers = vec![("content-type", "application/json")];
        headers.extend(bearer.as_deref().map(|bearer| ("authorization", bearer)));
        let body = parameters.body(&self.judge.model, messages, &self.criteria.schema());
        let reply =
            self.client.post_within(time, &self.url, headers, body.as_bytes()).map_err(|error| Miss {
                cause: format!("the judge did not answer: {error}"),
                next: Next::AskAgainAfter(DEFAULT_PAUSE),
            })?;
        let body: Json = serde_json::from_slice(&reply.body).unwrap_or_default();
        if reply.status != 200 || Api::OpenAiChat.read_error(&body).is_some() {
            return Err(refused(&reply, &body, parameters));
        }
        *lock(&self.parameters) = parameters;

        let mut call = Api::OpenAiChat.read_request(&json!({ "model": self.judge.model }));
        Reader::new(Api::OpenAiChat).response(&body, &mut call);
        let mut server = self.server.clone();
        server.look_at(&body);
        server.describe(&mut call);
        let answer = call.content.output_text().unwrap_or_default();
        calls.push(call);
        // The scores of an answer that was cut short may be those of an example in its reasoning.
        if body["choices"][0]["finish_reason"] == "length" {
            let cause =
                format!("the judge's answer was cut at its limit of {} tokens", parameters.max_tokens);
            return Err(Miss { cause, next: Next::GiveUp });
        }
        self.criteria.scores_in(&answer).ok_or_else(|| Miss {
            cause: "the judge's answer holds no JSON with scores".into(),
            next: Next::AskAgainAfter(Duration::ZERO),
        })
    }
}

/// The server's own message is left out, since it may quote what was judged.
fn refused(reply: &Reply, body: &Json, parameters: Parameters) -> Miss {
    let code = Api::OpenAiChat.read_error(body).map(|error| format!(" ({:.60})", error.name()));
    let next = match parameters.after_refusal(reply.status, &String::from_utf8_lossy(&reply.body)) {
        Some(plainer) => Next::AskWith(plainer),
        None if reply.status == 429 || reply.status >= 500 => {
            Next::AskAgainAfter(retry_after(reply).unwrap_or(DEFAULT_PAUSE))
        }
        None => Next::GiveUp,
    };
    Miss { cause: format!("the judge answered {}{}", reply.status, code.unwrap_or_default()), next }
}
