//! The JSON and OTLP sinks under load, with a receiver on loopback that only counts.

use std::io::{BufRead, BufReader};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use prost::Message;
use serde_json::Value;
use spanbus_loopback::{Answer, Request, Server};

use crate::child::{self, SPANS_PER_TRACE, TRACES_PER_SECOND};
use crate::{Finding, Run, require};

/// The stated bounds of the process's two sinks: 64 MiB for each queue, and as much for OTLP's open
/// spans. The JSON queue counts too, since it fills whenever its worker is short of CPU.
const MAX_PEAK_MIB: f64 = 3.0 * 64.0;

fn spans_in(request: &Request) -> u64 {
    let resources = ExportTraceServiceRequest::decode(&request.body[..]).unwrap_or_default().resource_spans;
    resources.iter().flat_map(|resource| &resource.scope_spans).map(|scope| scope.spans.len() as u64).sum()
}

/// The child's summary, and the lines that it wrote.
fn drive(traces: u64, server: &Server) -> Result<(Value, u64), Box<dyn std::error::Error>> {
    let variables = [("SPANBUS_BACKENDS", "json,otlp"), ("OTEL_EXPORTER_OTLP_ENDPOINT", &server.url())];
    let mut process = child::spawn(&["--emit", &traces.to_string()], &variables)?;
    let mut output = BufReader::with_capacity(1 << 16, process.stdout.take().ok_or("no pipe")?);
    let lines = std::iter::from_fn(|| output.skip_until(b'\n').ok().filter(|bytes| *bytes > 0)).count();
    Ok((child::finish(process)?, lines as u64))
}

pub fn steady_load(run: &mut Run) -> Finding {
    let (traces, received) =
        (TRACES_PER_SECOND * if run.long { 100 } else { 2 }, Arc::<AtomicU64>::default());
    let counted = received.clone();
    let server =
        Server::forgetful(move |request| (counted.fetch_add(spans_in(request), Relaxed), Answer::OK).1);
    let ((summary, lines), spans) = (drive(traces, &server)?, traces * SPANS_PER_TRACE);
    let resident: Vec<f64> = serde_json::from_value(summary["resident"].clone())?;
    let median = |part: usize| {
        let mut tenth = resident[resident.len() * part / 10..resident.len() * (part + 1) / 10].to_vec();
        tenth.sort_by(f64::total_cmp);
        tenth[tenth.len() / 2]
    };
    let (received, seconds, peak) = (
        received.load(Relaxed),
        summary["seconds"].as_f64().unwrap_or(f64::NAN),
        summary["peak"].as_f64().unwrap_or(f64::NAN),
    );
    require(
        child::counts(&summary, traces)? == [[spans * 2, 0, 0]; 2] && (lines, received) == (spans * 2, spans),
        format!(
            "{spans} spans in {seconds:.1} s; {lines} lines and {received} spans arrived; resident MiB {:.0} in the second tenth, {:.0} in the last, {peak:.0} at most",
            median(1),
            median(9)
        ),
    )
}

pub fn outage(run: &mut Run) -> Finding {
    // A hung request takes its full ten seconds to fail, in which the queue overflows.
    let dies = 0.5 + run.random.f64();
    let hangs = dies + if run.long { 20.0 } else { 1.0 } + run.random.f64();
    let returns = hangs + if run.long { 20.0 } else { 1.5 };
    let (began, received) = (Instant::now(), Arc::<[AtomicU64; 2]>::default());
    let counted = received.clone();
    let server = Server::forgetful(move |request| match began.elapsed().as_secs_f64() {
        now if (dies..hangs).contains(&now) => Answer::Reset,
        now if (hangs..returns).contains(&now) => Answer::Hang,
        now => (counted[usize::from(now >= returns)].fetch_add(spans_in(request), Relaxed), Answer::OK).1,
    });
    let traces = (returns as u64 + 12) * TRACES_PER_SECOND;
    let (summary, lines) = drive(traces, &server)?;
    let [json, [delivered, dropped, failed]] = child::counts(&summary, traces)?[..] else {
        return Err("not two sinks".into());
    };
    let ([before, after], peak) =
        (received.each_ref().map(|count| count.load(Relaxed)), summary["peak"].as_f64().unwrap_or(f64::NAN));
    // A span whose start was dropped arrives as one event, not two.
    let arrived = (before + after..=2 * (before + after)).contains(&delivered);
    require(
        json == [lines, 0, 0] && arrived && after > 0 && dropped > 0 && failed > 0 && peak < MAX_PEAK_MIB,
        format!(
            "JSON lost {}; OTLP delivered {delivered}, dropped {dropped} and failed {failed} events; {after} spans arrived afterwards; {peak:.0} MiB at most",
            json[1] + json[2]
        ),
    )
}
