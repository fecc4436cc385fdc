//! OTLP over HTTP: one attempt at a request, and what the answer means.
//!
//! Requests wait and are spooled as plain protobuf. JSON and gzip are applied here, as they leave.

use std::borrow::Cow;

use spanbus_sink::http::{Client, Reply};
use spanbus_sink::internal::delivery::{Request, Verdict};
use spanbus_sink::internal::http::answer::{is_web_page, refusal, unanswered, web_page, with_message};
use spanbus_sink::internal::http::{client_for, send};
use spanbus_sink::internal::stage::Cause;

use super::answer;
use super::endpoint::Endpoint;
use crate::Env;

pub(super) struct Sender {
    client: Client,
    endpoint: Endpoint,
    /// What messages call the endpoint. The rest of a URL may hold a secret.
    path: String,
}

impl Sender {
    pub(super) fn new(endpoint: Endpoint) -> Self {
        Self {
            client: client_for(endpoint.timeout, &endpoint.tls, &Env::process()),
            path: endpoint.url.parse::<http::Uri>().unwrap_or_default().path().to_owned(),
            endpoint,
        }
    }

    pub(super) async fn send(&self, request: &Request) -> Verdict {
        let mut body = Cow::Borrowed(&request.body[..]);
        let mut headers = vec![("content-type", "application/x-protobuf")];
        if let Some(to_json) = self.endpoint.recoding.json {
            headers = vec![("content-type", "application/json")];
            match to_json(request) {
                Ok(json) => body = json.into(),
                Err(error) => {
                    return Verdict::Refused(Cause::other(format!(
                        "a request cannot be written as JSON: {error}"
                    )));
                }
            }
        }
        if let Some(gzip) = self.endpoint.recoding.gzip {
            headers.push(("content-encoding", "gzip"));
            body = gzip(&body).into();
        }
        for (name, value) in &self.endpoint.headers {
            headers.push((name.as_str(), value.to_str().unwrap_or_default()));
        }
        match send(&self.client, &self.endpoint.url, &headers, &body).await {
            Ok(reply) => self.verdict(&reply),
            Err(error) => unanswered(&self.path, &*error),
        }
    }

    fn verdict(&self, reply: &Reply) -> Verdict {
        let answered = format_args!("{} answered {}", self.path, reply.status);
        match reply.status {
            200..300 if is_web_page(reply) => {
                web_page(format!("{answered} with a web page, so it is not an OTLP endpoint"))
            }
            200..300 => answer::of_success(&reply.body),
            _ => refusal(reply, with_message(answered, &answer::message_in(&reply.body))),
        }
    }
}
