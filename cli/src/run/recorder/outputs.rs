//! The log and the configured backends. A sink speaks for one service, so each service has sinks of its own, and
//! all those of the log append to one file. No sink makes its caller wait: traffic comes before recording.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use spanbus::{Event, Flush, Service, Subscriber};
use spanbus_json::{JsonSink, Pruner};
use spanbus_sdk::internal::{BackendSettings, Setup};
use spanbus_sink::{Options, Sink, WhenFull};

use crate::Error;
use crate::backends::{self, Backend, lost};

pub(super) const TIMEOUT: Duration = Duration::from_secs(5);
/// Past this many services, the oldest one's sinks are closed, and started again if it comes back.
const MAX_SERVICES: usize = 32;
/// Room for the largest request that the receiver takes.
const QUEUE_EVENTS: usize = 1 << 20;
const QUEUE_BYTES: usize = 256 << 20;

#[derive(Clone, Default)]
pub(crate) struct Losses {
    /// Events that the log lacks.
    pub(crate) from_log: u64,
    /// The same for each backend, or the records made of them if those are more.
    pub(crate) by_backend: BTreeMap<String, u64>,
    /// Why a service's sinks could not be started.
    pub(crate) problem: Option<String>,
}

pub(super) struct Outputs {
    setup: Setup,
    path: PathBuf,
    /// The types of backend that a child with the SDK can leave to the run.
    pub(super) fed_types: Vec<&'static str>,
    /// The first is the run's own, for the events that name no service.
    all: Vec<Output>,
    /// Those of the outputs that are closed.
    losses: Losses,
}

struct Output {
    service: Option<Service>,
    log: Sink,
    backends: Vec<(Backend, Pruner)>,
}

impl Outputs {
    pub(super) fn start(mut setup: Setup, log: &Path, program: &str) -> Result<Self, Error> {
        if setup.is_in_test_mode().map_err(Error::new)? {
            setup.retain_backends(|_| false);
        }
        // The streams are the child's, and the log must not get each event twice.
        let (printing, others): (Vec<_>, Vec<_>) = setup.backends().into_iter().partition(prints);
        let mut fed_types: Vec<_> = others.iter().map(|backend| backend.kind).collect();
        fed_types.retain(|kind| printing.iter().all(|backend| backend.kind != *kind));
        let is_log = |path: &str| std::path::absolute(path).ok() == std::path::absolute(log).ok();
        setup.retain_backends(|backend| !prints(backend) && !path_of(backend).is_some_and(is_log));
        setup.set_in_backends("queue.when_full", "drop");
        // A run is open for as long as it takes.
        setup.set_in_backends("queue.still_running_after", "0");
        if setup.service().is_none() {
            setup.set_service(&Service::new(program));
        }
        let mut outputs =
            Self { setup, path: log.to_owned(), fed_types, all: Vec::new(), losses: Losses::default() };
        outputs.all.push(outputs.open(None).map_err(Error::new)?);
        Ok(outputs)
    }

    fn open(&self, service: Option<&Service>) -> Result<Output, String> {
        let mut setup = self.setup.clone();
        if let Some(service) = service {
            setup.set_service(service);
        }
        let log = JsonSink::file(&self.path).and_then(|log| log.mode(0o600));
        let mut log = log.map_err(|error| format!("cannot append to {error}"))?;
        if let Some(service) = service.cloned().or_else(|| setup.service()) {
            log = log.service(service);
        }
        let room = |options: Options| options.queue_events(QUEUE_EVENTS).queue_bytes(QUEUE_BYTES);
        let log =
            log.options(|options| room(options).when_full(WhenFull::Drop).still_running_after(None)).build();
        let started = backends::start(setup).map_err(|error| error.to_string())?;
        // Dropping it would put back the privacy settings from before, in the middle of the run.
        std::mem::forget(started.detached);
        let backends = started.all.into_iter().map(|backend| (backend, Pruner::default())).collect();
        Ok(Output { service: service.cloned(), log, backends })
    }

    fn place_of(&self, service: Option<&Service>) -> Option<usize> {
        self.all.iter().position(|output| output.service.as_ref() == service)
    }

    pub(super) fn give(&mut self, event: &Event<'_>, skipped_types: &[&str]) {
        let place = self.place_of(event.service()).unwrap_or_else(|| self.add(event.service()));
        let Output { log, backends, .. } = &mut self.all[place];
        log.on_event(event);
        for (backend, pruner) in backends {
            if !skipped_types.contains(&backend.settings.kind)
                && let Some(event) = pruner.apply(event.to_owned(), |name| backend.filter.keeps(name))
            {
                backend.give(&event);
            }
        }
    }

    /// Gives the place of the service's output, or the run's own if that cannot be started.
    fn add(&mut self, service: Option<&Service>) -> usize {
        if self.all.len() > MAX_SERVICES {
            let oldest = self.all.remove(1);
            close(&[oldest], &mut self.losses);
        }
        match self.open(service) {
            Ok(output) => {
                self.all.push(output);
                self.all.len() - 1
            }
            Err(problem) => {
                self.losses.problem = Some(problem);
                0
            }
        }
    }

    pub(super) fn flush_log(&self, service: Option<&Service>) -> Flush {
        self.all[self.place_of(service).unwrap_or(0)].log.flush(TIMEOUT)
    }

    pub(super) fn lost_from_log(&self) -> u64 {
        let reports = self.all.iter().filter_map(|output| output.log.report());
        self.losses.from_log + reports.map(|report| report.dropped + report.failed).sum::<u64>()
    }

    pub(super) fn finish(&mut self) -> Losses {
        close(&self.all, &mut self.losses);
        self.losses.clone()
    }
}

fn path_of(backend: &BackendSettings) -> Option<&str> {
    Some(backend.settings.iter().find(|keyed| keyed.key == "path")?.setting.value())
}

fn prints(backend: &BackendSettings) -> bool {
    backend.kind == "console" || (backend.kind == "json" && path_of(backend).is_none_or(|path| path == "-"))
}

/// All are told before any is waited for, so that a dead backend delays no other.
fn close(outputs: &[Output], losses: &mut Losses) {
    let deadline = Instant::now() + TIMEOUT;
    let left = || deadline.saturating_duration_since(Instant::now());
    let backends = || outputs.iter().flat_map(|output| &output.backends).map(|(backend, _)| backend);
    let logs = outputs.iter().map(|output| output.log.shutdown(TIMEOUT));
    let flushes: Vec<Flush> =
        logs.chain(backends().map(|backend| backend.begin_to_shut_down(TIMEOUT))).collect();
    for flush in flushes {
        flush.wait(left());
    }
    losses.from_log +=
        outputs.iter().filter_map(|output| output.log.report()).map(|report| lost(&report)).sum::<u64>();
    for backend in backends() {
        *losses.by_backend.entry(backend.label.clone()).or_default() += lost(&backend.report());
    }
}
