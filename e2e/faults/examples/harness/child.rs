//! The process under test, and the parent's view of it.

use std::error::Error;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use spanbus::{Operation, context, payload, run_with_context};

pub const SPANS_PER_TRACE: u64 = 10;
/// One trace in this many has a failed span.
const FAILS_EVERY: u64 = 20;
const EMITTED: &str = "emitted";
/// So that a child does not outlive a harness that has failed.
const MAX_LINGERING: Duration = Duration::from_secs(150);

pub type Variables = Vec<(&'static str, String)>;

/// What a child is to emit.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Load {
    pub traces: u64,
    pub traces_per_second: u64,
}

impl Load {
    pub fn steady(traces_per_second: u64, seconds: f64) -> Self {
        Self { traces: (traces_per_second as f64 * seconds) as u64, traces_per_second }
    }

    pub fn at_once(traces: u64) -> Self {
        Self { traces, traces_per_second: u64::MAX }
    }

    pub fn spans(self) -> u64 {
        self.traces * SPANS_PER_TRACE
    }

    pub fn events(self) -> u64 {
        2 * self.spans()
    }

    pub fn failures(self) -> u64 {
        self.traces.div_ceil(FAILS_EVERY)
    }
}

/// One sink's events, at the end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    pub delivered: u64,
    pub dropped: u64,
    pub failed: u64,
    pub spooled: u64,
}

/// What a child says of its run.
#[derive(Serialize, Deserialize)]
pub struct Summary {
    pub sinks: Vec<Counts>,
    /// How long it took to emit.
    pub seconds: f64,
    /// Resident MiB, a hundred times along the way.
    pub resident: Vec<f64>,
    pub peak: f64,
}

/// A line of `/proc/self/status`, in MiB.
pub fn memory(name: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    status
        .lines()
        .find_map(|line| line.strip_prefix(name)?.split_whitespace().nth(1)?.parse::<f64>().ok())
        .map_or(f64::NAN, |kib| kib / 1024.0)
}

fn trace(index: u64) {
    let root =
        Operation::new("root").payload(payload! { "index" => index, "route" => "/users", "cached" => false });
    root.run(|| {
        for step in 1..SPANS_PER_TRACE {
            let child = Operation::new("child")
                .payload(payload! { "step" => step, "table" => "users", "cached" => true });
            if step == 1 && index.is_multiple_of(FAILS_EVERY) {
                child.start().fail("no such row");
            } else {
                child.run(|| ());
            }
        }
    });
}

/// The child's whole life. On standard error it says when it has emitted all, and last its [`Summary`].
pub fn emit(load: Load) -> Result<(), Box<dyn Error>> {
    let guard = spanbus_sdk::builder().service_name("faults").init()?;
    let (began, mut resident) = (Instant::now(), Vec::new());
    let traces_per_millisecond = (load.traces_per_second / 1000).max(1);
    for index in 0..load.traces {
        if index % traces_per_millisecond == 0 {
            let due = Duration::from_micros(index * 1_000_000 / load.traces_per_second);
            std::thread::sleep(due.saturating_sub(began.elapsed()));
        }
        run_with_context(context! { "userId" => index % 100 }, || trace(index));
        if index % load.traces.div_ceil(100) == 0 {
            resident.push(memory("VmRSS"));
        }
    }
    let seconds = began.elapsed().as_secs_f64();
    eprintln!("{EMITTED}");
    let mut sinks = Vec::new();
    for sink in guard.shutdown().sinks {
        sinks.push(Counts {
            delivered: sink.delivered,
            dropped: sink.dropped,
            failed: sink.failed,
            spooled: sink.spooled,
        });
    }
    eprintln!("{}", serde_json::to_string(&Summary { sinks, seconds, resident, peak: memory("VmHWM") })?);
    Ok(())
}

/// The life of a child that emits some spans, says so, and waits to be ended.
pub fn linger(spans: u64) -> Result<(), Box<dyn Error>> {
    let _guard = spanbus_sdk::builder().service_name("faults").init()?;
    for _ in 0..spans {
        Operation::new("work").run(|| ());
    }
    eprintln!("{EMITTED}");
    std::thread::sleep(MAX_LINGERING);
    Ok(())
}

/// A child that [lingers](linger), with these variables and no other setting.
pub fn start_lingering(spans: u64, variables: Variables) -> Result<Child, Box<dyn Error>> {
    // A harness that runs in the background of a script ignores SIGINT, which a child would inherit.
    let mut command = Command::new("/usr/bin/env");
    command.arg("--default-signal").arg(std::env::current_exe()?).args(["--linger", &spans.to_string()]);
    Ok(command.env_clear().envs(variables).stderr(Stdio::piped()).spawn()?)
}

/// This program again, with only these variables. A write past a file size limit fails in it, where
/// it would otherwise kill it.
pub fn spawn(arguments: &[&str], variables: Variables) -> Result<Child, Box<dyn Error>> {
    let mut command = Command::new("/bin/sh");
    command.args(["-c", "trap '' XFSZ; exec \"$@\"", "sh"]).arg(std::env::current_exe()?).args(arguments);
    // A slow machine must not pass for a slow receiver.
    command.env_clear().env("SPANBUS_SHUTDOWN_TIMEOUT", "120").envs(variables);
    Ok(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?)
}

pub fn start(load: Load, variables: Variables) -> Result<Child, Box<dyn Error>> {
    spawn(&["--emit", &serde_json::to_string(&load)?], variables)
}

/// Returns once the child has said something with these words.
pub fn wait_to_hear(child: &mut Child, words: &str) -> Result<(), Box<dyn Error>> {
    // With no buffer, so that what follows is left for `last_line`.
    let said = BufReader::with_capacity(1, child.stderr.as_mut().ok_or("no pipe")?);
    if said.lines().map_while(Result::ok).any(|line| line.contains(words)) {
        return Ok(());
    }
    Err(format!("the process never said `{words}`").into())
}

pub fn wait_until_emitted(child: &mut Child) -> Result<(), Box<dyn Error>> {
    wait_to_hear(child, EMITTED)
}

/// The child's last line of JSON, once it has ended well.
pub fn last_line<T: for<'a> Deserialize<'a>>(child: Child) -> Result<T, Box<dyn Error>> {
    let output = child.wait_with_output()?;
    let said = String::from_utf8_lossy(&output.stderr);
    match said.lines().rev().find_map(|line| serde_json::from_str(line).ok()) {
        Some(last) if output.status.success() => Ok(last),
        _ => Err(format!("the process ended with {}: {said}", output.status).into()),
    }
}

/// The child's summary, in which each sink's counts must add up to the events of `load`.
pub fn finish(child: Child, load: Load) -> Result<Summary, Box<dyn Error>> {
    let summary: Summary = last_line(child)?;
    for sink in &summary.sinks {
        if sink.delivered + sink.dropped + sink.failed + sink.spooled != load.events() {
            return Err(format!("{} events became {sink:?}", load.events()).into());
        }
    }
    Ok(summary)
}
