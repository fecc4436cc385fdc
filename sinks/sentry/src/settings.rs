//! What goes on every envelope, and which traces get transactions.

use std::borrow::Cow;
use std::sync::Arc;

use sentry::protocol::{ClientSdkInfo, Event, Transaction};
use sentry::{Client, TracesSamplingStrategy, TransactionContext};
use serde_json::{Map, Value};
use spanbus::internal::callback::isolate;
use spanbus::internal::sampling::{Share, keeps_share};
use spanbus::{EventType, OwnedEvent, Sampler};

use crate::span::{self, CALLERS_SAMPLING_CONTEXT};

pub(crate) struct Settings {
    /// The application's, or else one with the defaults and no transport.
    pub(crate) client: Arc<Client>,
    pub(crate) release: Option<Cow<'static, str>>,
    pub(crate) environment: Option<Cow<'static, str>>,
    pub(crate) sampler: Option<Sampler>,
    /// The id in the DSN's host.
    pub(crate) organization: Option<String>,
    /// See `hub::join`.
    pub(crate) _project: Arc<str>,
}

impl Settings {
    /// Whether the trace under `top` gets transactions. As in Sentry's SDKs, a client's own function has the
    /// last word, and otherwise the `callers` decision. A rate goes by trace id, so that all parts of a trace agree.
    pub(crate) fn keeps(&self, top: &OwnedEvent, callers: Option<bool>) -> bool {
        let strategy = &self.client.options().traces_sampling_strategy;
        let has_function = self.sampler.is_none() && matches!(strategy, TracesSamplingStrategy::Function(_));
        match callers {
            Some(decision) if !has_function => decision,
            _ => keeps_share(&self.sampler_for(top, callers), top.trace_id(), Share::Sentry),
        }
    }

    fn sampler_for(&self, top: &OwnedEvent, callers: Option<bool>) -> Sampler {
        let rate_of_client = || match &self.client.options().traces_sampling_strategy {
            TracesSamplingStrategy::FixedRate(rate) => Some(*rate),
            TracesSamplingStrategy::Function(rate) => {
                let mut context =
                    TransactionContext::new_with_trace_id(top.name(), "", span::trace_id(top.trace_id()));
                context.set_sampled(callers);
                isolate("a Sentry sampler", || rate(&context))
            }
            _ => None,
        };
        self.sampler.or_else(|| Sampler::ratio(rate_of_client()?.into()).ok()).unwrap_or_default()
    }

    /// The event as it is to be sent, unless the client's sample rate or `before_send` drops it.
    pub(crate) fn prepare_error(&self, event: Event<'static>) -> Option<Event<'static>> {
        let event = Event {
            release: self.release.clone(),
            environment: self.environment.clone(),
            sdk: sdk(),
            ..event
        };
        isolate("a Sentry client", || self.client.prepare_event(event, None))?
    }

    pub(crate) fn prepare_transaction(&self, transaction: Transaction<'static>) -> Transaction<'static> {
        Transaction {
            release: self.release.clone(),
            environment: self.environment.clone(),
            server_name: self.client.options().server_name.clone(),
            sdk: sdk(),
            platform: "native".into(),
            ..transaction
        }
    }

    /// What Sentry samples the trace under `top` by. Whoever began the trace decides that for all.
    pub(crate) fn sampling_context(&self, top: &OwnedEvent) -> Map<String, Value> {
        let mut context = Map::new();
        if let Some(callers) = top.payload().get(CALLERS_SAMPLING_CONTEXT).and_then(|field| field.as_map()) {
            context.extend(
                callers.iter().filter_map(|(key, value)| Some((key.to_string(), value.as_str()?.into()))),
            );
        } else {
            let is_sampled = top.is_sampled() && self.keeps(top, None);
            let is_root = top.parent_span_id().is_none() && top.event_type() != EventType::Event;
            // Sentry scales its counts up by this.
            let rate =
                ((Sampler::current().share() * self.sampler_for(top, None).share()) as f32).to_string();
            let texts = [
                ("release", self.release.as_deref()),
                ("environment", self.environment.as_deref()),
                ("transaction", is_root.then_some(top.name())),
                ("org_id", self.organization.as_deref()),
                ("sample_rate", Some(&rate)),
                ("sampled", Some(if is_sampled { "true" } else { "false" })),
            ];
            context.extend(texts.into_iter().filter_map(|(key, text)| Some((key.to_owned(), text?.into()))));
        }
        context.insert("trace_id".into(), top.trace_id().to_string().into());
        context
    }
}

fn sdk() -> Option<Cow<'static, ClientSdkInfo>> {
    let (name, version) = ("spanbus".into(), env!("CARGO_PKG_VERSION").into());
    Some(Cow::Owned(ClientSdkInfo { name, version, integrations: Vec::new(), packages: Vec::new() }))
}
