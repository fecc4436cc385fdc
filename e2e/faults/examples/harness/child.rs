//! The process under test, and the parent's view of it.

use std::error::Error;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use spanbus::{Operation, context, payload, run_with_context};

pub const TRACES_PER_SECOND: u64 = 10_000;
pub const SPANS_PER_TRACE: u64 = 10;

/// A line of `/proc/self/status`, in MiB.
pub fn memory(name: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    status
        .lines()
        .find_map(|line| line.strip_prefix(name)?.split_whitespace().nth(1)?.parse::<f64>().ok())
        .map_or(f64::NAN, |kib| kib / 1024.0)
}

/// Emits `traces` at a steady rate, and ends with one line of JSON on standard error.
pub fn emit(traces: u64) -> Result<(), Box<dyn Error>> {
    let guard = spanbus_sdk::builder().service_name("faults").init()?;
    let (began, mut resident) = (Instant::now(), Vec::new());
    for index in 0..traces {
        let child = |step| {
            Operation::new("child")
                .payload(payload! { "step" => step, "table" => "users", "cached" => true })
                .run(|| ())
        };
        let root = Operation::new("root")
            .payload(payload! { "index" => index, "route" => "/users", "cached" => false });
        run_with_context(context! { "userId" => index % 100 }, || {
            root.run(|| (1..SPANS_PER_TRACE).for_each(child))
        });
        if index % 10 == 0 {
            std::thread::sleep(
                Duration::from_micros(index * 1_000_000 / TRACES_PER_SECOND).saturating_sub(began.elapsed()),
            );
        }
        resident.extend((index % 1000 == 0).then(|| memory("VmRSS")));
    }
    let seconds = began.elapsed().as_secs_f64();
    let sinks: Vec<_> =
        guard.shutdown().sinks.iter().map(|sink| [sink.delivered, sink.dropped, sink.failed]).collect();
    eprintln!(
        "{}",
        json!({ "sinks": sinks, "seconds": seconds, "resident": resident, "peak": memory("VmHWM") })
    );
    Ok(())
}

/// This program again, with only these variables. A write past a file size limit fails in it, where
/// it would otherwise kill it.
pub fn spawn(arguments: &[&str], variables: &[(&str, &str)]) -> Result<Child, Box<dyn Error>> {
    let mut command = Command::new("/bin/sh");
    command.args(["-c", "trap '' XFSZ; exec \"$@\"", "sh"]).arg(std::env::current_exe()?).args(arguments);
    Ok(command
        .env_clear()
        .envs(variables.iter().copied())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()?)
}

/// The child's last line, once it has ended well.
pub fn finish(child: Child) -> Result<Value, Box<dyn Error>> {
    let output = child.wait_with_output()?;
    let said = String::from_utf8_lossy(&output.stderr);
    let last = said
        .lines()
        .last()
        .filter(|_| output.status.success())
        .and_then(|line| serde_json::from_str(line).ok());
    Ok(last.ok_or_else(|| format!("the process ended with {}: {said}", output.status))?)
}

/// Each sink's delivered, dropped and failed events, which must add up to those of `traces`.
pub fn counts(summary: &Value, traces: u64) -> Result<Vec<[u64; 3]>, Box<dyn Error>> {
    let sinks: Vec<[u64; 3]> = serde_json::from_value(summary["sinks"].clone())?;
    let emitted = traces * SPANS_PER_TRACE * 2;
    if sinks.iter().all(|counts| counts.iter().sum::<u64>() == emitted) {
        Ok(sinks)
    } else {
        Err(format!("{emitted} events became {sinks:?}").into())
    }
}
