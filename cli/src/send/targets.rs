//! The backends that `send` feeds: which they are, and how each is kept up with.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use spanbus::{OwnedEvent, Service};
use spanbus_json::Pruner;
use spanbus_sdk::internal::{Detached, Setup};

use super::Arguments;
use crate::backends::warnings::Warnings;
use crate::backends::{self, Backend, HOW_TO_ADD_ONE, UNKNOWN_SERVICE, lost};
use crate::{Error, terminal};

/// Each has its own sinks, with their threads and queues.
const MAX_SERVICES: usize = 64;

/// The backends, started once for each service that the logs name.
#[derive(Default)]
pub(super) struct Targets {
    pub(super) all: Vec<Target>,
    /// `None` is for the events that name no service.
    services: Vec<Option<Service>>,
    /// Keeps the privacy settings in force.
    settings: Vec<Detached>,
}

impl Targets {
    /// The targets for the events of `service`, which are started if these are its first.
    pub(super) fn of(
        &mut self,
        service: Option<&Service>,
        arguments: &Arguments,
    ) -> Result<impl Iterator<Item = &mut Target>, Error> {
        let known = self.services.iter().position(|known| known.as_ref() == service);
        let place = known.unwrap_or(self.services.len());
        if place == MAX_SERVICES {
            return Err(Error::new(format!(
                "the logs name over {MAX_SERVICES} services or versions; send fewer at a time, as with --since and --until"
            )));
        }
        if known.is_none() {
            let backends = start(service, arguments)?;
            self.settings.push(backends.detached);
            self.all.extend(choose(backends.all, place, arguments)?);
            self.services.push(service.cloned());
        }
        Ok(self.all.iter_mut().filter(move |target| target.service == place))
    }

    /// Shuts each down, once it has caught up.
    pub(super) fn finish(&self) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        for target in &self.all {
            let mut label = target.backend.label.clone();
            if let Some(service) = self.services[target.service].as_ref().filter(|_| self.services.len() > 1)
            {
                let parts = [Some(&service.name), service.version.as_ref(), service.environment.as_ref()];
                let parts: Vec<&str> = parts.into_iter().flatten().map(|part| part.as_str()).collect();
                label += &format!(" for {}", terminal::escape(&parts.join(" ")));
            }
            outcomes.push(target.finish(&label));
        }
        outcomes
    }
}

/// Finds what is wrong with the settings, before any log is read.
pub(super) fn check(arguments: &Arguments, warnings: &mut Warnings) -> Result<(), Error> {
    warnings.hide_secrets_of(&load(arguments)?);
    Ok(())
}

fn load(arguments: &Arguments) -> Result<Setup, Error> {
    let mut setup = Setup::load(arguments.config.as_deref()).map_err(Error::new)?;
    if setup.is_in_test_mode().map_err(Error::new)? {
        return Err(Error::new("`test_mode` is on, which exports nothing; set SPANBUS_TEST_MODE=false"));
    }
    let kinds: Vec<&str> = setup.backends().iter().map(|backend| backend.kind).collect();
    if kinds.is_empty() {
        return Err(Error::new(format!("no backend is configured; {HOW_TO_ADD_ONE}")));
    }
    if let Some(missing) = arguments.to.iter().find(|kind| !kinds.contains(&kind.as_str())) {
        return Err(Error::new(format!("no {missing} backend is configured, only {}", kinds.join(", "))));
    }
    if !arguments.to.is_empty() {
        setup.retain_backends(|backend| arguments.to.iter().any(|wanted| wanted == backend.kind));
    }
    Ok(setup)
}

fn start(service: Option<&Service>, arguments: &Arguments) -> Result<backends::Backends, Error> {
    let mut setup = load(arguments)?;
    if let Some(service) = service {
        setup.set_service(service);
    }
    if let Some(name) = &arguments.service {
        setup.set_service(&Service::new(name));
    } else if setup.service().is_none() {
        terminal::note(format!("sending as {UNKNOWN_SERVICE}; name the service with --service"));
        setup.set_service(&Service::new(UNKNOWN_SERVICE));
    }
    // The application's queues may be too small for a burst.
    setup.set_in_backends("queue.events", "1048576");
    setup.set_in_backends("queue.bytes", "128MiB");
    setup.set_in_backends("queue.when_full", "drop");
    backends::start(setup).map_err(Error::new)
}

/// The backends that can be sent to. It says why any other is left out.
fn choose(backends: Vec<Backend>, service: usize, arguments: &Arguments) -> Result<Vec<Target>, Error> {
    let mut targets = Vec::new();
    for backend in backends {
        if backend.is_turned_off() {
            terminal::note(format!("leaving out {}: OTEL_SDK_DISABLED turns it off", backend.label));
        } else if let Some(path) = backend.get("path")
            && may_be_the_source(Path::new(path), arguments)
        {
            terminal::note(format!(
                "leaving out {}: it would append to {path} what came from there",
                backend.label
            ));
        } else {
            targets.push(Target {
                backend,
                service,
                timeout: arguments.timeout,
                pruner: Pruner::default(),
                is_given_up: false.into(),
                not_sent: 0,
                filtered_out: 0,
            });
        }
    }
    if targets.is_empty() {
        return Err(Error::new(format!("no backend is left to send to; {HOW_TO_ADD_ONE}")));
    }
    Ok(targets)
}

/// The config that wrote a log usually still names it, and a log that is sent to itself never ends.
fn may_be_the_source(destination: &Path, arguments: &Arguments) -> bool {
    let Ok(destination) = destination.canonicalize() else { return false };
    let is_source = |log: &PathBuf| {
        if log.as_os_str() == "-" {
            // What is piped in has no name, so any log that has lines may be it, unless the user says not.
            return arguments.to.is_empty() && destination.metadata().is_ok_and(|file| file.len() > 0);
        }
        log.canonicalize().is_ok_and(|log| before_rotation(&log) == destination || log == destination)
    };
    arguments.logs.iter().any(is_source)
}

/// `events.jsonl` for `events.jsonl.2.gz`.
fn before_rotation(log: &Path) -> PathBuf {
    let mut path = log.to_owned();
    while let Some(ending) = path.extension().and_then(|ending| ending.to_str())
        && (ending == "gz" || ending.parse::<u32>().is_ok())
    {
        path.set_extension("");
    }
    path
}

pub(super) struct Target {
    pub(super) backend: Backend,
    /// Its place among the services.
    service: usize,
    timeout: Duration,
    pruner: Pruner,
    filtered_out: u64,
    is_given_up: AtomicBool,
    /// The events that were read after it was given up.
    not_sent: u64,
}

pub(super) struct Outcome {
    pub(super) line: String,
    pub(super) is_complete: bool,
}

impl Target {
    pub(super) fn give(&mut self, event: &OwnedEvent) {
        match self.pruner.apply(event.clone(), |name| self.backend.filter.keeps(name)) {
            None => self.filtered_out += 1,
            Some(_) if self.is_given_up.load(Relaxed) => self.not_sent += 1,
            Some(event) => self.backend.give(&event),
        }
    }

    /// Waits for as long as the backend goes on taking events.
    pub(super) fn catch_up(&self) {
        while !self.is_given_up.load(Relaxed) {
            let delivered_before = self.backend.report().delivered;
            let began = Instant::now();
            // A flush that fails early was refused, which leaves nothing to wait for.
            if self.backend.flush(self.timeout) || began.elapsed() < self.timeout {
                return;
            }
            self.is_given_up.store(self.backend.report().delivered == delivered_before, Relaxed);
        }
    }

    /// Shuts the backend down, once it has [caught up](Self::catch_up).
    fn finish(&self, label: &str) -> Outcome {
        let report = self.backend.shut_down(if self.is_given_up.load(Relaxed) {
            Duration::ZERO
        } else {
            self.timeout
        });

        let mut line = format!("{label}: {} delivered", report.delivered);
        let others = [
            (report.failed, "failed"),
            (report.dropped + report.pending, "dropped"),
            (self.not_sent, "not sent"),
            (report.skipped, "skipped"),
            (self.filtered_out, "filtered out"),
        ];
        for (count, fate) in others {
            if count > 0 {
                line += &format!(", {count} {fate}");
            }
        }
        for records in &report.records {
            let made = records.delivered + records.dropped + records.failed;
            if made > 0 {
                line += &format!("; {} of {made} {}", records.delivered, records.kind);
            }
        }
        if self.is_given_up.load(Relaxed) {
            line += &format!("; given up after {:?} in which it took nothing", self.timeout);
        }
        Outcome { line, is_complete: lost(&report) == 0 && self.not_sent == 0 }
    }
}
