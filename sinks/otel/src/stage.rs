//! The sink as its worker sees it: chunks of events go in, and the [`Pipeline`] gets whole spans.
//!
//! The stage keeps the [`Recipe`] that its pipeline was made by, since a forked child needs a new one.

use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry_sdk::metrics::Temporality;
use spanbus::internal::flat::{Chunk, FlatEvent};
use spanbus_sink::internal::assembly::{Assembled, Holding, OpenSpans};
use spanbus_sink::internal::delivery::Records;
use spanbus_sink::internal::stage::{Link, Stage};

use crate::batch::{Batches, Target};
use crate::emit::{Chain, ChainSettings, Results};
use crate::logs::Logs;
use crate::meters::Meters;
use crate::otlp::{Deliveries, MetricSender};
use crate::own::{OwnLogs, OwnSpans};
use crate::pipeline::Pipeline;
use crate::proto::envelope::Envelope;
use crate::scores::{ScoreApi, Scores};
use crate::{ConfigError, ContentPlace, Otlp, Spool, resource};

/// The parts of the application's own pipeline that the sink was given.
#[derive(Default)]
pub(crate) struct OwnParts {
    pub(crate) spans: Option<OwnSpans>,
    pub(crate) logs: Option<OwnLogs>,
    pub(crate) meters: Option<Meters>,
}

pub(crate) struct Recipe {
    pub(crate) otlp: Option<Otlp>,
    pub(crate) scores: Option<ScoreApi>,
    pub(crate) spool: Option<Spool>,
    pub(crate) resource: Vec<KeyValue>,
    pub(crate) temporality: Temporality,
    pub(crate) chain: ChainSettings,
}

impl Recipe {
    fn scores(&self, link: &Link, service: &str) -> Result<Option<Scores>, ConfigError> {
        let (Some(otlp), Some(api)) = (&self.otlp, self.scores) else { return Ok(None) };
        let delivery = otlp.connect_scores(api, link, self.spool.as_ref(), service)?;
        let environment = crate::emit::builtin::langfuse::environment(&self.resource);
        Ok(delivery.map(|delivery| Scores {
            api,
            delivery,
            shows_explanations: self.chain.place != ContentPlace::None,
            environment: environment.map(|attribute| attribute.value.to_string()),
        }))
    }

    fn pipeline(&self, own: OwnParts, link: &Link) -> Result<Pipeline, ConfigError> {
        let resource = resource::build(&self.resource);
        let service = resource.get(&"service.name".into()).map(|name| name.to_string()).unwrap_or_default();
        let envelope = Envelope::new(&resource);
        let deliveries = match &self.otlp {
            Some(otlp) => otlp.connect(link, self.spool.as_ref(), &service)?,
            None => Deliveries::default(),
        };
        let to_receiver = |delivery| Target::Otlp { delivery, envelope: envelope.clone() };
        let spans = deliveries.traces.map(to_receiver).or(own.spans.map(Target::Own));
        let logs = match (own.logs, deliveries.logs) {
            (Some(own), _) => Logs::to_own(own),
            (None, Some(delivery)) => {
                Logs::Otlp(Box::new(Batches::new(link, Records::Logs, to_receiver(delivery))))
            }
            (None, None) => Logs::Nowhere,
        };
        let metric_sender =
            deliveries.metrics.map(|delivery| MetricSender { delivery, temporality: self.temporality });
        let meters = own.meters.unwrap_or_else(|| Meters::ours(resource, metric_sender));
        Ok(Pipeline {
            scores: self.scores(link, &service)?,
            link: link.clone(),
            chain: Chain::new(&self.chain, meters.meter.clone(), logs.are_sent())?,
            spans: spans.map(|target| Batches::new(link, Records::Spans, target)),
            logs,
            meters,
            results: Results::default(),
            libraries: Default::default(),
            skipped: 0,
        })
    }
}

pub(crate) struct OtelStage {
    link: Link,
    recipe: Recipe,
    open: OpenSpans,
    /// Whether it began with metrics, which must count every operation.
    ignores_sampling: bool,
    /// `None` only in a forked child that could not make its own.
    pipeline: Option<Pipeline>,
}

impl OtelStage {
    pub(crate) fn new(recipe: Recipe, own: OwnParts, link: &Link) -> Result<Self, ConfigError> {
        let pipeline = recipe.pipeline(own, link)?;
        let open = open_spans(link, &pipeline);
        let ignores_sampling = pipeline.chain.has_metrics();
        Ok(Self { link: link.clone(), recipe, open, ignores_sampling, pipeline: Some(pipeline) })
    }
}

fn open_spans(link: &Link, pipeline: &Pipeline) -> OpenSpans {
    OpenSpans::new(
        link,
        if pipeline.logs.are_sent() { Holding::PointsBriefly } else { Holding::PointsForGood },
    )
}

/// The events that are sampled, and the others.
fn by_sampling(events: &Chunk) -> [Chunk; 2] {
    let mut parts = <[Chunk; 2]>::default();
    for event in events.events() {
        parts[usize::from(!event.is_sampled())].push_flat(event);
    }
    parts
}

impl Stage for OtelStage {
    fn take(&mut self, events: &Chunk, _: Duration) {
        let Some(pipeline) = &mut self.pipeline else {
            return self.link.count(|counts| counts.dropped += events.len() as u64);
        };
        pipeline.chain.refresh();
        let parts = (self.ignores_sampling && !events.records().all(FlatEvent::is_sampled))
            .then(|| by_sampling(events));
        if let Some([_, unsampled]) = &parts {
            pipeline.chain.measure_only(unsampled);
            pipeline.skipped += unsampled.len() as u64;
        }
        let sampled = parts.as_ref().map_or(events, |[sampled, _]| sampled);
        self.open.add(sampled, &mut |assembled| pipeline.add(assembled));
        pipeline.catch_up();
    }

    /// Metrics must count all operations, and not only those in the traces that are kept.
    fn left_out(&mut self, events: &Chunk) {
        if let Some(pipeline) = &mut self.pipeline {
            pipeline.chain.refresh();
            pipeline.chain.measure_only(events);
        }
    }

    fn tick(&mut self, _: Duration) {
        if let Some(pipeline) = &mut self.pipeline {
            self.open.tick(&mut |assembled| pipeline.add(assembled));
            pipeline.send_all();
        }
    }

    fn due_in(&self) -> Option<Duration> {
        self.open.due_in()
    }

    fn ignores_sampling(&self) -> bool {
        self.ignores_sampling
    }

    fn flush(&mut self, last: bool) -> bool {
        let Some(pipeline) = &mut self.pipeline else { return true };
        let out = &mut |assembled: Assembled<'_>| pipeline.add(assembled);
        if last {
            self.open.finish(out)
        } else {
            self.open.flush(out)
        }
        pipeline.flush(last)
    }

    fn after_fork(&mut self, link: &Link) {
        self.link = link.clone();
        let Some(inherited) = self.pipeline.take() else { return };
        self.open = open_spans(link, &inherited);
        match self.recipe.pipeline(salvage(inherited), link) {
            Ok(pipeline) => self.pipeline = Some(pipeline),
            Err(error) => link.warn(&format!("this forked child's events are dropped: {error}")),
        }
    }
}

/// Takes the application's parts out of a parent's pipeline, and leaks the rest: its threads are
/// gone, and its connections are still the parent's.
fn salvage(mut inherited: Pipeline) -> OwnParts {
    let mut own = OwnParts::default();
    match inherited.spans.take() {
        Some(Batches { target: Target::Own(spans), .. }) => own.spans = Some(spans),
        other => std::mem::forget(other),
    }
    match std::mem::replace(&mut inherited.logs, Logs::Nowhere) {
        Logs::Own { own: logs, .. } => own.logs = Some(logs),
        other => std::mem::forget(other),
    }
    if inherited.meters.is_the_applications {
        own.meters = Some(inherited.meters.inherited());
    }
    std::mem::forget(inherited);
    own
}
