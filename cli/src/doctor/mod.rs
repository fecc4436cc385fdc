//! `spanbus doctor`: why nothing arrives.
//!
//! It prints the [`settings`] that a program started here would have, with secrets masked. Then it
//! starts the backends as that program would, and sends each a [`probe`]. What it learns goes into
//! [`Findings`], which decide the exit code.

mod findings;
mod probe;
mod settings;

use std::collections::HashSet;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use spanbus_sdk::ConfigError;
use spanbus_sdk::internal::Setup;

use self::findings::{Findings, Grade};
use self::probe::Probe;
use crate::Error;
use crate::backends::warnings::Warnings;
use crate::backends::{self, HOW_TO_ADD_ONE, UNKNOWN_SERVICE};
use crate::time::parse_duration;

const EXAMPLES: &str = "\
Examples:
  spanbus doctor
  spanbus doctor --config production.yaml
  OTEL_EXPORTER_OTLP_ENDPOINT=http://localhost:4318 spanbus doctor

Run it in the program's folder and environment. It cannot see settings that are made in code.
Exits with 1 if it finds a problem.";

/// Show the settings in effect, and send a test span to each backend
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// The config file [default: SPANBUS_CONFIG, ./spanbus.yaml or ~/.spanbus/config.yaml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// How long to wait for each backend
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = parse_duration)]
    timeout: Duration,
}

pub(crate) fn run(arguments: Arguments) -> Result<ExitCode, Error> {
    let mut warnings = Warnings::listen();
    let mut findings = Findings::default();
    if let Err(error) = examine(&arguments, &mut warnings, &mut findings) {
        pass_on(&warnings, &mut findings);
        findings.add(Grade::Problem, "settings", error);
        findings.advise("A program with these settings would not start, so no backend was tried.");
    }
    findings.conclude()
}

fn examine(
    arguments: &Arguments,
    warnings: &mut Warnings,
    findings: &mut Findings,
) -> Result<(), ConfigError> {
    // Made first, so that the configured sampler cannot leave it out.
    let probe = Probe::new();
    let mut setup = Setup::load(arguments.config.as_deref())?;
    warnings.hide_secrets_of(&setup);
    findings.print(&settings::describe(&setup));
    if setup.is_turned_off() {
        findings.add(Grade::Warning, "backends", "it is `none`, so tracing is off");
        return setup.check();
    }
    look_for_silence(&setup, findings)?;

    if setup.service().is_none() {
        setup.set_service(&spanbus::Service::new(UNKNOWN_SERVICE));
    }
    // Checked as they are given, and only then changed so that the test span is not sampled away.
    setup.check()?;
    pass_on(warnings, findings);
    setup.forget("sampling.tail.");
    setup.set_in_backends("sample_rate", "1");
    let backends = backends::start(setup)?;
    // Starting repeats the warnings of the check.
    warnings.take();
    // One at a time, so that each warning is known to be that backend's.
    for backend in &backends.all {
        probe.send(backend, arguments.timeout, warnings, findings);
    }
    Ok(())
}

/// Looks for settings that keep a program's traces from backends that work.
fn look_for_silence(setup: &Setup, findings: &mut Findings) -> Result<(), ConfigError> {
    if setup.service().is_none() {
        findings.add(Grade::Warning, "service.name", "it is not set");
        findings.advise(
            "Unless the program names its service in code, set this in the file or in OTEL_SERVICE_NAME.",
        );
    }
    if setup.is_in_test_mode()? {
        findings.add(Grade::Problem, "test_mode", "it is on, so a program exports nothing");
        findings.advise("Take it out of the file, or set SPANBUS_TEST_MODE=false.");
    }
    if setup.backends().is_empty() {
        findings.add(Grade::Problem, "backends", "none is configured");
        findings.advise(&format!("Unless the program adds one in code, {HOW_TO_ADD_ONE}."));
    }

    let mut all = setup.settings();
    all.extend(setup.backends().into_iter().flat_map(|backend| backend.settings));
    all.extend(settings::other_variables(setup));
    for keyed in all {
        let value = keyed.setting.value();
        let keeps_none = match keyed.key.as_str() {
            "sampling.ratio" | "sample_rate" | "OTEL_TRACES_SAMPLER_ARG" => value.parse() == Ok(0.0),
            "OTEL_TRACES_SAMPLER" => value.to_ascii_lowercase().ends_with("always_off"),
            _ => false,
        };
        if keeps_none {
            findings.add(Grade::Warning, &keyed.key, format!("it is {value}, which records no new trace"));
            findings.advise("The test span is sent all the same. Change this to get the program's traces.");
        }
    }
    Ok(())
}

fn pass_on(warnings: &Warnings, findings: &mut Findings) {
    let mut said = HashSet::new();
    for warning in warnings.take() {
        if said.insert(warning.message.clone()) {
            findings.add(Grade::Warning, &warning.source, warning.message);
        }
    }
}
