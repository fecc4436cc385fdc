//! Load on a receiver that works.
//!
//! A short run emits no more than the queue holds, so it passes on a machine of any speed. Only a long
//! run is held to its rate and to flat memory.

use std::io::{BufRead, BufReader};
use std::time::Duration;

use crate::child::{self, Counts, Load, Summary};
use crate::receiver::{Arrived, PROTOCOLS, Protocol, Receiver};
use crate::{Finding, MAX_PEAK_MIB, Run, each, require};

const FAR: Duration = Duration::from_millis(50);
/// What the median of the last tenth of a long run may have over that of the second.
const MAX_GROWTH_MIB: f64 = 8.0;

/// Whether the sinks delivered all of `load`, and the receiver has each span and failure once.
pub fn lost_nothing(load: Load, summary: &Summary, receiver: &Receiver) -> bool {
    let all = Counts { delivered: load.events(), ..Counts::default() };
    summary.sinks.iter().all(|sink| *sink == all) && has_all(load, receiver)
}

pub fn has_all(load: Load, receiver: &Receiver) -> bool {
    receiver.arrived() == Arrived { spans: load.spans(), failures: load.failures(), repeated: 0 }
}

pub fn describe(load: Load, summary: &Summary, receiver: &Receiver) -> String {
    let Arrived { spans, failures, .. } = receiver.arrived();
    let lost: u64 = summary.sinks.iter().map(|sink| sink.dropped + sink.failed).sum();
    format!(
        "{spans} of {} spans and {failures} of {} failures arrived; {lost} events counted lost; {:.0} MiB at most",
        load.spans(),
        load.failures(),
        summary.peak
    )
}

fn median_of_tenth(resident: &[f64], part: usize) -> f64 {
    let mut tenth = resident[resident.len() * part / 10..resident.len() * (part + 1) / 10].to_vec();
    tenth.sort_by(f64::total_cmp);
    tenth[tenth.len() / 2]
}

fn judge(run: &Run, load: Load, summary: &Summary, receiver: &Receiver) -> Finding {
    let (early, late) = (median_of_tenth(&summary.resident, 1), median_of_tenth(&summary.resident, 9));
    let kept_up = summary.seconds < 1.01 * load.traces as f64 / load.traces_per_second as f64;
    require(
        lost_nothing(load, summary, receiver) && (!run.long || (kept_up && late < early + MAX_GROWTH_MIB)),
        format!(
            "in {:.1} s, {}, {early:.0} in the second tenth and {late:.0} in the last",
            summary.seconds,
            describe(load, summary, receiver)
        ),
    )
}

fn sustain(run: &Run, protocol: Protocol, delay: Duration, load: Load) -> Finding {
    let receiver = Receiver::new(protocol, delay);
    judge(run, load, &child::finish(child::start(load, receiver.variables())?, load)?, &receiver)
}

pub fn a_million_spans_a_second(run: &mut Run) -> Finding {
    sustain(run, Protocol::OtlpHttp, Duration::ZERO, Load::steady(100_000, run.seconds(0.1, 60.0)))
}

pub fn a_far_receiver(run: &mut Run) -> Finding {
    sustain(run, Protocol::OtlpHttp, FAR, Load::steady(10_000, run.seconds(1.0, 60.0)))
}

pub fn errors_to_a_far_receiver(run: &mut Run) -> Finding {
    each(PROTOCOLS, |protocol| sustain(run, protocol, FAR, Load::steady(400, run.seconds(1.0, 30.0))))
}

pub fn two_sinks(run: &mut Run) -> Finding {
    let load = Load::steady(10_000, run.seconds(1.0, 60.0));
    let receiver = Receiver::new(Protocol::OtlpHttp, Duration::ZERO);
    let mut variables = receiver.variables();
    variables.push(("SPANBUS_BACKENDS", "json,otlp".into()));
    let mut process = child::start(load, variables)?;
    let mut output = BufReader::with_capacity(1 << 16, process.stdout.take().ok_or("no pipe")?);
    let mut lines = 0;
    while output.skip_until(b'\n')? > 0 {
        lines += 1;
    }
    let finding = judge(run, load, &child::finish(process, load)?, &receiver)?;
    require(lines == load.events(), format!("{finding}; {lines} lines"))
}

/// The caller goes as fast as it can, which on any usual machine is more than this receiver takes.
pub fn overload(run: &mut Run) -> Finding {
    let load = Load::at_once(if run.long { 3_000_000 } else { 300_000 });
    let receiver = Receiver::new(Protocol::OtlpHttp, 2 * FAR);
    let summary = child::finish(child::start(load, receiver.variables())?, load)?;
    let nanoseconds = summary.seconds * 1e9 / load.spans() as f64;
    require(
        agree(&summary, &receiver) && summary.peak < MAX_PEAK_MIB,
        format!("{}; a span took the caller {nanoseconds:.0} ns", describe(load, &summary, &receiver)),
    )
}

/// Whether what counts as delivered is what arrived. A span whose start was dropped is one event, not two.
pub fn agree(summary: &Summary, receiver: &Receiver) -> bool {
    let Arrived { spans, repeated, .. } = receiver.arrived();
    spans > 0 && repeated == 0 && (spans..=2 * spans).contains(&summary.sinks[0].delivered)
}
