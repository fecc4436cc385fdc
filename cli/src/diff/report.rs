//! A [`Comparison`] for people: a table of the figures that changed, as text or as Markdown.

use std::collections::BTreeSet;

use spanbus_console::internal::fit;

use super::comparison::{Comparison, Figures, Row};
use crate::numbers::{self, decimal, exact_dollars, percent};
use crate::table::{Align, MAX_COLUMN_WIDTH, Table};
use crate::terminal::counted;

const MAX_ROWS: usize = 20;
/// No two runs take the same time, so an operation's latency is shown only if it moved by this part of a trace's.
const LEAST_LATENCY_CHANGE: f64 = 0.02;

/// A name, a figure, its value before and after, and the change. The first two may be users' text.
type Line = [String; 5];

struct Section {
    heading: &'static str,
    lines: Vec<Line>,
}

pub(super) fn text(comparison: &Comparison) -> String {
    let mut table = Table::new(Align::Right).with_left_columns(2);
    for section in sections(comparison) {
        table.add([]);
        table.add(headings(&section));
        for line in section.lines {
            table.add(line);
        }
    }
    format!("{}\n{table}", notes(comparison).join("\n"))
}

pub(super) fn markdown(comparison: &Comparison) -> String {
    let row = |cells: Line| format!("| {} |\n", cells.join(" | "));
    let mut text = notes(comparison).join("\n") + "\n";
    for section in sections(comparison) {
        text += &format!("\n{}|---|---|--:|--:|--:|\n", row(headings(&section)));
        for [name, figure, before, after, change] in section.lines {
            let figure = if figure.starts_with("score ") { code_span(&figure) } else { figure };
            text += &row([code_span(&name), figure, before, after, change]);
        }
    }
    text
}

/// In a code span, no text is a link, a mention or a tag.
fn code_span(text: &str) -> String {
    if text.is_empty() {
        return String::new();
    }
    let longest_run = text.split(|letter| letter != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest_run + 1);
    // A backslash before the escaped bar would undo the escape, in some readers.
    format!("{fence} {} {fence}", text.replace("\\|", "\\ |").replace('|', "\\|"))
}

fn headings(section: &Section) -> Line {
    [section.heading, "figure", "before", "after", "change"].map(String::from)
}

fn notes(comparison: &Comparison) -> Vec<String> {
    let Comparison { before, after, .. } = comparison;
    let mut notes = vec![format!(
        "{} before and {} after. Counts and sums are for each trace.",
        counted(before.traces, "trace"),
        after.traces
    )];
    for (run, totals) in [("Before", before), ("After", after)] {
        notes.extend(totals.spent.lack().map(|lack| format!("{run}: {lack}.")));
    }
    notes
}

fn sections(comparison: &Comparison) -> Vec<Section> {
    let trace_ms = comparison.total.before.as_ref().map_or(0.0, |figures| figures.p50_ms);
    let mut sections = vec![Section { heading: "total", lines: lines(&comparison.total, None) }];
    for (heading, rows) in [("model", &comparison.models), ("operation", &comparison.operations)] {
        let mut changed: Vec<Vec<Line>> =
            rows.iter().map(|row| lines(row, Some(trace_ms * LEAST_LATENCY_CHANGE))).collect();
        changed.retain(|lines| !lines.is_empty());
        if changed.len() > MAX_ROWS {
            let more = format!("{} more in --json", changed.len() - MAX_ROWS);
            changed.truncate(MAX_ROWS);
            changed.push(vec![[&more, "", "", "", ""].map(String::from)]);
        }
        if !changed.is_empty() {
            sections.push(Section { heading, lines: changed.concat() });
        }
    }
    sections
}

/// With `least_ms`, only the figures that changed. Without, all that either run has.
fn lines(row: &Row, least_ms: Option<f64>) -> Vec<Line> {
    let mut lines = Vec::new();
    let mut add =
        |figure: &str, of: &dyn Fn(&Figures) -> Option<f64>, show: fn(f64) -> String, least: f64| {
            let (old, new) = (row.before.as_ref().and_then(of), row.after.as_ref().and_then(of));
            let [before, after] = [old, new].map(|value| value.map_or("-".into(), show));
            let is_nothing =
                old.unwrap_or(0.0) == 0.0 && new.unwrap_or(0.0) == 0.0 && !figure.starts_with("score ");
            let is_same = before == after || old.zip(new).is_some_and(|(old, new)| (new - old).abs() < least);
            if is_nothing || (is_same && least_ms.is_some()) {
                return;
            }
            let change = match (old, new) {
                (None, _) => "new".into(),
                (_, None) => "gone".into(),
                (Some(old), Some(new)) if figure == "cached" => format!("{:+.0} points", (new - old) * 100.0),
                (Some(old), Some(new)) if old == 0.0 || before == after => {
                    if new == old || before == after { "" } else { "from 0" }.into()
                }
                (Some(old), Some(new)) => format!("{:+.1}%", (new - old) / old.abs() * 100.0),
            };
            let name = if lines.is_empty() { fit(&row.key, MAX_COLUMN_WIDTH) } else { String::new() };
            lines.push([name, fit(figure, MAX_COLUMN_WIDTH), before, after, change]);
        };
    let time = |millis: f64| numbers::duration((millis * 1e3).round() as u64);
    add("cost", &|figures| Some(figures.cost), exact_dollars, 0.0);
    add("cached", &|figures| figures.cached_share, percent, 0.0);
    add("tokens in", &|figures| Some(figures.input_tokens), decimal, 0.0);
    add("tokens out", &|figures| Some(figures.output_tokens), decimal, 0.0);
    add("model calls", &|figures| Some(figures.calls), decimal, 0.0);
    add("spans", &|figures| Some(figures.count), decimal, 0.0);
    add("failures", &|figures| Some(figures.failures), decimal, 0.0);
    add("p50", &|figures| Some(figures.p50_ms), time, least_ms.unwrap_or(0.0));
    add("p95", &|figures| Some(figures.p95_ms), time, least_ms.unwrap_or(0.0));
    let scores: BTreeSet<&String> =
        row.before.iter().chain(&row.after).flat_map(|figures| figures.scores.keys()).collect();
    for name in scores {
        add(&format!("score {name}"), &|figures| figures.scores.get(name).copied(), decimal, 0.0);
    }
    lines
}
