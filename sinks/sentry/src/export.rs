//! The worker's side: each trace to envelopes, and what became of them.

use std::borrow::Cow;
use std::sync::Arc;

use sentry::protocol::{ClientSdkInfo, Transaction};
use sentry::{Client, Envelope, TracesSamplingStrategy, TransactionContext};
use spanbus::Sampler;
use spanbus_sink::{Batch, ExportError, Exporter, Item, Trace, WholeSpan};

use crate::delivery::Delivery;
use crate::failure::{self, Reported};
use crate::{span, transaction};

pub(crate) struct Export {
    pub(crate) client: Arc<Client>,
    pub(crate) delivery: Delivery,
    pub(crate) release: Option<Cow<'static, str>>,
    pub(crate) environment: Option<Cow<'static, str>>,
    pub(crate) sampler: Option<Sampler>,
    pub(crate) reported: Reported,
}

fn sdk() -> Option<Cow<'static, ClientSdkInfo>> {
    let (name, version) = ("spanbus".into(), env!("CARGO_PKG_VERSION").into());
    Some(Cow::Owned(ClientSdkInfo { name, version, integrations: Vec::new(), packages: Vec::new() }))
}

impl Export {
    /// By trace id, so that all parts of a trace, and all services, agree.
    fn keeps(&self, top: &WholeSpan) -> bool {
        let (event, context) = (top.event(), || {
            TransactionContext::new_with_trace_id(
                top.event().name(),
                "",
                span::trace_id(top.event().trace_id()),
            )
        });
        let of_client = || match &self.client.options().traces_sampling_strategy {
            TracesSamplingStrategy::FixedRate(rate) => Sampler::ratio((*rate).into()).ok(),
            TracesSamplingStrategy::Function(rate) => Sampler::ratio(rate(&context()).into()).ok(),
            _ => None,
        };
        self.sampler.or_else(of_client).unwrap_or_default().keeps(event.trace_id())
    }

    /// The trace's envelopes, each with the number of the bus's events that it delivers.
    fn envelopes(&mut self, trace: &Trace) -> Vec<(Envelope, u64)> {
        let parents = trace.parents();
        let mut envelopes = Vec::new();
        for mut event in
            failure::events(trace, &parents, &mut self.reported, self.client.options().max_breadcrumbs)
        {
            (event.release, event.environment, event.sdk) =
                (self.release.clone(), self.environment.clone(), sdk());
            envelopes.extend(self.client.prepare_event(event, None).map(|event| (event.into(), 0)));
        }
        for tree in transaction::trees(trace, &parents).iter().filter(|tree| self.keeps(tree[0])) {
            for (part, events) in transaction::split(tree) {
                let (release, environment, server_name) = (
                    self.release.clone(),
                    self.environment.clone(),
                    self.client.options().server_name.clone(),
                );
                envelopes.push((
                    Transaction {
                        release,
                        environment,
                        server_name,
                        sdk: sdk(),
                        platform: "native".into(),
                        ..part
                    }
                    .into(),
                    events,
                ));
            }
        }
        envelopes
    }
}

impl Exporter for Export {
    type Item = Trace;

    fn export(&mut self, batch: &mut Batch<'_, Trace>) -> Result<(), ExportError> {
        let mut unreachable = false;
        for trace in batch.items() {
            let envelopes = self.envelopes(trace);
            let carried: u64 = envelopes.iter().map(|(_, events)| events).sum();
            // An error that is lost must show in the counts, so it answers for its closing event.
            let (mut failed, mut cause) = (0, None);
            for (envelope, events) in envelopes {
                let refusal =
                    if unreachable { Some(None) } else { self.delivery.send(envelope).err().map(Some) };
                if let Some(refusal) = refusal {
                    failed += events.max(1);
                    unreachable |= refusal.as_ref().is_some_and(|refusal| refusal.unreachable);
                    cause = cause.or(refusal.map(|refusal| refusal.cause));
                }
            }
            let failed = failed.min(trace.event_count());
            batch.skip(trace.event_count() - carried.max(failed));
            if failed > 0 {
                batch.fail(failed, cause.unwrap_or_default());
            }
        }
        Ok(())
    }
}
