//! The worker's side: each trace to envelopes, and what became of them.

use std::borrow::Cow;
use std::sync::Arc;

use sentry::protocol::{ClientSdkInfo, Transaction};
use sentry::{Client, Envelope, TracesSamplingStrategy, TransactionContext};
use spanbus::Sampler;
use spanbus_sink::{Batch, ExportError, Exporter, Item, Trace, WholeSpan};

use crate::delivery::Delivery;
use crate::failure::{self, Reported};
use crate::{log, span, transaction};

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
        for (mut event, crumbs) in
            failure::events(trace, &parents, &mut self.reported, self.client.options().max_breadcrumbs)
        {
            (event.release, event.environment, event.sdk) =
                (self.release.clone(), self.environment.clone(), sdk());
            envelopes.extend(self.client.prepare_event(event, None).map(|event| (event.into(), crumbs)));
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
        for traces in batch.items().chunk_by(|one, next| one.spans().is_empty() && next.spans().is_empty()) {
            let mut envelopes: Vec<_> = traces.iter().flat_map(|trace| self.envelopes(trace)).collect();
            let loose: Vec<_> = traces.iter().flat_map(Trace::loose_events).collect();
            envelopes.extend(loose.chunks(log::PER_ENVELOPE).map(|events| {
                (log::envelope(events, &self.release, &self.environment), events.len() as u64)
            }));
            let (given, carried) = (
                traces.iter().map(Item::event_count).sum::<u64>(),
                envelopes.iter().map(|(_, events)| events).sum::<u64>(),
            );
            let (mut failed, mut cause) = (0, String::new());
            for (envelope, events) in envelopes {
                if !unreachable {
                    let Err(refusal) = self.delivery.send(envelope) else { continue };
                    (cause, unreachable) = (refusal.cause, refusal.unreachable);
                }
                // An error that is lost must show in the counts, even if it carried no event.
                failed += events.max(1);
            }
            batch.skip(given.saturating_sub(carried.max(failed)));
            if failed > 0 {
                batch.fail(failed.min(given), cause);
            }
        }
        Ok(())
    }
}
