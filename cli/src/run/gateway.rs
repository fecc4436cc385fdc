//! The one address that the child is given: who may use it, and what each path under it is.
//!
//! `/token/SECRET/VARIABLE/…` is that variable's route, and any other path under the secret is the receiver's. The
//! privacy pass masks what follows `/token/`, so the secret is in no span that the child makes of its requests.

use std::sync::Arc;
use std::time::Duration;

use hyper::StatusCode;
use hyper::header::LOCATION;

use super::proxy::Proxy;
use super::receiver::Receiver;
use super::refusals::Refusals;
use super::routes::{Route, Routes};
use crate::Error;
use crate::http::access::{Secret, is_from_a_page, names_loopback};
use crate::http::{Answer, Hangup, Limits, Request, Response, Service, refusal};

const BEFORE_TOKEN: &str = "/token/";

/// Clients keep an unused connection for a minute or two.
pub(super) const LIMITS: Limits =
    Limits { connections: 4096, idle: Duration::from_secs(600), keeps_alive: true };

pub(super) struct Gateway {
    token: Secret,
    pub(super) routes: Routes,
    pub(super) proxy: Proxy,
    pub(super) receiver: Receiver,
    pub(super) refusals: Refusals,
}

impl Service for Gateway {
    fn answer(self: Arc<Self>, request: Request) -> Answer {
        Box::pin(async move { self.dispatch(request).await })
    }
}

impl Gateway {
    pub(super) fn new(routes: Routes, proxy: Proxy, receiver: Receiver) -> Result<Self, Error> {
        Ok(Self { token: Secret::new()?, routes, proxy, receiver, refusals: Refusals::default() })
    }

    pub(super) fn path(&self) -> String {
        format!("{BEFORE_TOKEN}{}", self.token)
    }

    pub(super) fn path_of(&self, route: &Route) -> String {
        format!("{}/{}", self.path(), route.variable)
    }

    async fn dispatch(&self, request: Request) -> Result<Response, Hangup> {
        if !names_loopback(request.headers()) {
            return Ok(self.forbid("its Host is not 127.0.0.1 or localhost"));
        }
        if is_from_a_page(request.headers()) {
            return Ok(self.forbid("it has a web page's Origin or Sec-Fetch-Site header"));
        }
        let target = request.uri().clone();
        let target = target.path_and_query().map_or("", |target| target.as_str());
        let (token, under_token) = first_segment(target.strip_prefix(BEFORE_TOKEN).unwrap_or_default());
        if !self.token.is(token) {
            return Ok(self.forbid("it lacks the path of the address in its variable"));
        }
        let (variable, path) = first_segment(under_token.trim_start_matches('/'));
        let Some(route) = self.routes.all.iter().find(|route| route.variable == variable) else {
            return Ok(self.receiver.receive(under_token, request).await);
        };
        let Some(url) = route.url(path) else {
            return Ok(refusal(StatusCode::BAD_REQUEST, "That is no path."));
        };
        let mut response = self.proxy.forward(url, request).await?;
        self.keep_on_route(route, &mut response);
        Ok(response)
    }

    fn forbid(&self, reason: &str) -> Response {
        self.refusals.add(reason);
        refusal(StatusCode::FORBIDDEN, &format!("`spanbus run` refuses this request: {reason}."))
    }

    /// A redirect to a path means that path at the upstream.
    fn keep_on_route(&self, route: &Route, response: &mut Response) {
        if response.status().is_redirection()
            && let Some(location) = response.headers_mut().get_mut(LOCATION)
            && let Ok(path) = location.to_str()
            && path.starts_with('/')
            && !path.starts_with("//")
            && let Ok(on_route) = format!("{}{path}", self.path_of(route)).try_into()
        {
            *location = on_route;
        }
    }
}

fn first_segment(path: &str) -> (&str, &str) {
    path.split_at(path.find(['/', '?']).unwrap_or(path.len()))
}
