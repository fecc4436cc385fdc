//! The backends that `send` feeds: which they are, and how each is kept up with.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use spanbus::OwnedEvent;
use spanbus_json::Pruner;
use spanbus_sdk::internal::Setup;

use super::Arguments;
use crate::backends::warnings::Warnings;
use crate::backends::{self, Backend, Backends, HOW_TO_ADD_ONE, UNKNOWN_SERVICE, has_losses};
use crate::{Error, terminal};

pub(super) fn start(arguments: &Arguments, warnings: &mut Warnings) -> Result<Backends, Error> {
    let mut setup = Setup::load(arguments.config.as_deref()).map_err(Error::new)?;
    warnings.hide_secrets_of(&setup);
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
        setup.retain_backends(|kind| arguments.to.iter().any(|wanted| wanted == kind));
    }

    if let Some(service) = &arguments.service {
        setup.set_service_name(service);
    } else if !setup.has_service_name() {
        terminal::note(format!("sending as {UNKNOWN_SERVICE}; name the service with --service"));
        setup.set_service_name(UNKNOWN_SERVICE);
    }
    // The application's queues may be too small for a burst.
    setup.set_in_backends("queue.events", "1048576");
    setup.set_in_backends("queue.bytes", "128MiB");
    setup.set_in_backends("queue.when_full", "drop");
    backends::start(setup).map_err(Error::new)
}

/// The backends that can be sent to. It says why any other is left out.
pub(super) fn choose<'a>(backends: &'a Backends, arguments: &Arguments) -> Result<Vec<Target<'a>>, Error> {
    let mut targets = Vec::new();
    for backend in &backends.all {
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
                timeout: arguments.timeout,
                pruner: Pruner::default(),
                is_given_up: false,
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

pub(super) struct Target<'a> {
    pub(super) backend: &'a Backend,
    timeout: Duration,
    pruner: Pruner,
    filtered_out: u64,
    is_given_up: bool,
    /// The events that were read after it was given up.
    not_sent: u64,
}

pub(super) struct Outcome {
    pub(super) line: String,
    pub(super) is_complete: bool,
}

impl Target<'_> {
    pub(super) fn give(&mut self, event: &OwnedEvent) {
        match self.pruner.apply(event.clone(), |name| self.backend.filter.keeps(name)) {
            None => self.filtered_out += 1,
            Some(_) if self.is_given_up => self.not_sent += 1,
            Some(event) => self.backend.give(&event),
        }
    }

    /// Waits for as long as the backend goes on taking events.
    pub(super) fn catch_up(&mut self) {
        while !self.is_given_up {
            let delivered_before = self.backend.report().delivered;
            let began = Instant::now();
            // A flush that fails early was refused, which leaves nothing to wait for.
            if self.backend.flush(self.timeout) || began.elapsed() < self.timeout {
                return;
            }
            self.is_given_up = self.backend.report().delivered == delivered_before;
        }
    }

    /// Shuts the backend down, once it has [caught up](Self::catch_up).
    pub(super) fn finish(&self) -> Outcome {
        let report = self.backend.shut_down(if self.is_given_up { Duration::ZERO } else { self.timeout });

        let mut line = format!("{}: {} delivered", self.backend.label, report.delivered);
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
        if self.is_given_up {
            line += &format!("; given up after {:?} in which it took nothing", self.timeout);
        }
        Outcome { line, is_complete: !has_losses(&report) && self.not_sent == 0 }
    }
}
