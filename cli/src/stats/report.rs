//! The totals and the groups, as JSON for programs and as a table for people.

use std::io::{self, Write};
use std::time::Duration;

use clap::ValueEnum;
use serde::Serialize;
use spanbus_console::internal::{duration, fit};

use super::by::By;
use super::group::{Group, Spent};
use super::tally::Totals;
use crate::table::{Align, Table};
use crate::terminal::counted;

const MAX_KEY_COLUMNS: usize = 48;

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum Sort {
    Count,
    Errors,
    P50,
    P95,
    P99,
    Total,
    #[value(name = "self")]
    SelfTime,
    Tokens,
    Cost,
}

/// Its fields are the JSON form, which scripts rely on.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Report<'a> {
    traces: u64,
    spans: u64,
    errors: u64,
    input_tokens: u64,
    output_tokens: u64,
    cost: f64,
    unfinished: u64,
    bad_lines: u64,
    by: &'a str,
    groups: Vec<Row>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Row {
    key: Option<String>,
    count: u64,
    errors: u64,
    p50_ms: f64,
    p95_ms: f64,
    p99_ms: f64,
    total_ms: f64,
    self_ms: f64,
    input_tokens: u64,
    output_tokens: u64,
    cost: f64,
}

impl<'a> Report<'a> {
    pub(super) fn new(totals: Totals, by: &'a By, sort: Sort, bad_lines: u64) -> Self {
        let mut spent = Spent::default();
        let mut groups = Vec::new();
        for (key, group) in totals.groups {
            spent.add(group.spent);
            groups.push(Row::new(key.map(|key| key.to_string()), &group));
        }
        groups
            .sort_by(|one, other| other.size(sort).total_cmp(&one.size(sort)).then(one.key.cmp(&other.key)));
        Self {
            traces: totals.traces,
            spans: groups.iter().map(|row| row.count).sum(),
            errors: groups.iter().map(|row| row.errors).sum(),
            input_tokens: spent.input_tokens,
            output_tokens: spent.output_tokens,
            cost: without_float_noise(spent.cost),
            unfinished: totals.unfinished,
            bad_lines,
            by: &by.name,
            groups,
        }
    }

    pub(super) fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "{}", crate::terminal::escape_json(&serde_json::to_string(self)?))
    }

    pub(super) fn write_table(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "{}", self.headline())?;
        if self.groups.is_empty() {
            return Ok(());
        }
        let mut headings = vec!["count", "errors", "p50", "p95", "p99", "total", "self"];
        if self.has_usage() {
            headings.extend(["tokens in", "tokens out", "cost"]);
        }
        let mut table = Table::new(Align::Right);
        let key_heading = fit(self.by, MAX_KEY_COLUMNS);
        table.add([key_heading].into_iter().chain(headings.into_iter().map(String::from)));
        for row in &self.groups {
            table.add(row.cells(self.has_usage()));
        }
        write!(out, "\n{table}")
    }

    fn has_usage(&self) -> bool {
        self.input_tokens > 0 || self.output_tokens > 0 || self.cost != 0.0
    }

    fn headline(&self) -> String {
        let mut parts = vec![
            counted(self.traces, "trace"),
            counted(self.spans, "span"),
            format!("{} failed", self.errors),
        ];
        if self.unfinished > 0 {
            parts.push(format!("{} unfinished", self.unfinished));
        }
        if self.has_usage() {
            parts.push(format!("{} tokens in and {} out", self.input_tokens, self.output_tokens));
        }
        if self.cost != 0.0 {
            parts.push(dollars(self.cost));
        }
        parts.join(", ")
    }
}

impl Row {
    fn new(key: Option<String>, group: &Group) -> Self {
        let millis = |micros: u64| micros as f64 / 1e3;
        let [p50_ms, p95_ms, p99_ms] = group.durations.percentiles([50, 95, 99]).map(millis);
        Self {
            key,
            count: group.count,
            errors: group.errors,
            p50_ms,
            p95_ms,
            p99_ms,
            total_ms: millis(group.total_time),
            self_ms: millis(group.self_time),
            input_tokens: group.spent.input_tokens,
            output_tokens: group.spent.output_tokens,
            cost: without_float_noise(group.spent.cost),
        }
    }

    fn size(&self, column: Sort) -> f64 {
        match column {
            Sort::Count => self.count as f64,
            Sort::Errors => self.errors as f64,
            Sort::P50 => self.p50_ms,
            Sort::P95 => self.p95_ms,
            Sort::P99 => self.p99_ms,
            Sort::Total => self.total_ms,
            Sort::SelfTime => self.self_ms,
            Sort::Tokens => self.input_tokens as f64 + self.output_tokens as f64,
            Sort::Cost => self.cost,
        }
    }

    fn cells(&self, with_usage: bool) -> Vec<String> {
        let key = fit(self.key.as_deref().unwrap_or("(none)"), MAX_KEY_COLUMNS);
        let mut cells = vec![key, self.count.to_string(), self.errors.to_string()];
        for millis in [self.p50_ms, self.p95_ms, self.p99_ms, self.total_ms, self.self_ms] {
            cells.push(duration(Duration::from_micros((millis * 1e3).round() as u64)));
        }
        if with_usage {
            for tokens in [self.input_tokens, self.output_tokens] {
                cells.push(if tokens == 0 { "-".into() } else { tokens.to_string() });
            }
            cells.push(if self.cost == 0.0 { "-".into() } else { dollars(self.cost) });
        }
        cells
    }
}

/// One embedding call can cost less than a hundredth of a cent, and should not read as free.
fn dollars(cost: f64) -> String {
    if (0.0..0.00005).contains(&cost) { "<$0.0001".into() } else { format!("${cost:.4}") }
}

/// So that 0.1 and 0.2 come to 0.3.
fn without_float_noise(cost: f64) -> f64 {
    (cost * 1e12).round() / 1e12
}
