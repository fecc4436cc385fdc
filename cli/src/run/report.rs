//! What `run` says once the child has ended: what was lost or not seen, and last a line of totals.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use super::Arguments;
use super::gateway::Gateway;
use super::recorder::{Recorded, Totals};
use super::routes::OTLP_ENDPOINT;
use crate::backends::warnings::Warnings;
use crate::model::SpentJson;
use crate::numbers::dollars;
use crate::terminal::{counted, note};

const MAX_WARNINGS: usize = 10;
const LIKELY_CAUSES: &str = "no model call came through. The program may have its provider's address fixed in its code or \
    config, read it from a variable that needs --upstream, or sign its requests, as for Bedrock";

pub(super) fn print(
    arguments: &Arguments,
    log: &Path,
    recorded: &Recorded,
    gateway: &Gateway,
    warnings: &Warnings,
) {
    let Recorded { totals, losses } = recorded;
    let warnings: BTreeSet<String> =
        warnings.take().iter().map(|heard| format!("{}: {}", heard.source, heard.cause)).collect();
    for warning in warnings.iter().take(MAX_WARNINGS).chain(&losses.problem) {
        note(warning);
    }
    if losses.from_log > 0 {
        note(format!("lost {} that could not be written to the log", counted(losses.from_log, "event")));
    }
    for (backend, lost) in losses.by_backend.iter().filter(|(_, lost)| **lost > 0) {
        note(format!(
            "{backend} did not get {}; `spanbus send` sends the log again",
            counted(*lost, "event")
        ));
    }
    if let Some((count, reason)) = gateway.receiver.refusals().summary() {
        note(format!("left out {} of the program's telemetry: {reason}", counted(count, "part")));
    }
    if let Some((count, reason)) = gateway.refusals.summary() {
        note(format!("refused {}, the first because {reason}", counted(count, "request")));
    }
    if let Some(failure) = &totals.first_failure {
        note(format!("the first call to fail had {failure}"));
    }
    let tunnels = gateway.proxy.tunnels.load(Relaxed);
    if tunnels > 0 {
        note(format!("passed on {} unread, with any calls in there", counted(tunnels, "WebSocket")));
    }
    for (variable, reason) in &gateway.routes.left_alone {
        note(format!("left {variable} alone, since {reason}; --upstream {variable}=URL records its calls"));
    }
    if !gateway.routes.takes_otlp {
        note(format!(
            "left {OTLP_ENDPOINT} alone, since the program may take it from a .env or config file; export it to record its spans"
        ));
    }
    if totals.spent.calls == 0 && gateway.refusals.summary().is_none() {
        note(LIKELY_CAUSES);
    }
    note(format!("{}; the log is {}", line_of(totals, arguments.ask_usage), log.display()));
}

fn line_of(totals: &Totals, has_asked_for_usage: bool) -> String {
    let spent = SpentJson::from(totals.spent);
    let mut parts = vec![counted(spent.calls.into(), "call")];
    if totals.failed_calls > 0 {
        parts.push(format!("{} failed", totals.failed_calls));
    }
    if totals.cancelled_calls > 0 {
        parts.push(format!("{} cut short", totals.cancelled_calls));
    }
    if spent.tokens() > 0 {
        parts.push(format!("{} tokens in and {} out", spent.input_tokens, spent.output_tokens));
    }
    parts.extend(totals.spent.cost.map(dollars));
    let without_price = spent.calls_without_cost.saturating_sub(spent.calls_without_usage);
    if without_price > 0 {
        parts.push(format!("{} with no price", counted(without_price.into(), "call")));
    }
    if spent.calls_without_usage > 0 {
        let advice =
            if totals.streams_without_usage > 0 && !has_asked_for_usage { " (try --ask-usage)" } else { "" };
        parts.push(format!("{} with no usage{advice}", counted(spent.calls_without_usage.into(), "call")));
    }
    if totals.received > 0 {
        parts.push(format!("{} of the program's own spans and logs", totals.received));
    }
    parts.join(", ")
}
