//! The totals and the groups, as JSON for programs and as a table for people.

use clap::ValueEnum;
use serde::Serialize;
use spanbus_console::internal::fit;

use crate::model::{By, Field, Group, Scores, SpentJson, Summary, Totals};
use crate::numbers::{self, decimal, dollars, millis, percent};
use crate::table::{Align, MAX_COLUMN_WIDTH, Table};
use crate::terminal::counted;

/// The rest are in the JSON.
const MAX_SCORE_COLUMNS: usize = 6;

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
    #[serde(flatten)]
    totals: Totals,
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
    #[serde(flatten)]
    spent: SpentJson,
    scores: Scores,
}

impl<'a> Report<'a> {
    pub(super) fn new(mut summary: Summary, by: &'a By, sort: Option<Sort>, bad_lines: u64) -> Self {
        let groups = std::mem::take(&mut summary.groups);
        let mut groups: Vec<Row> = groups.into_iter().map(|(key, group)| Row::new(key, group)).collect();
        let is_by_time = matches!(by.field, Field::Day | Field::Hour);
        if let Some(sort) = sort.or((!is_by_time).then_some(Sort::SelfTime)) {
            groups.sort_by(|one, other| other.size(sort).total_cmp(&one.size(sort)));
        }
        Self { totals: summary.into(), bad_lines, by: &by.name, groups }
    }

    pub(super) fn text(&self) -> String {
        let mut text = self.headline() + "\n";
        if let Some(lack) = self.totals.spent.lack() {
            text += &format!("{lack}.\n");
        }
        for (name, values) in self.totals.scores.iter() {
            let scores = counted(values.count, "score");
            text +=
                &format!("{}: a mean of {} in {scores}\n", fit(name, MAX_COLUMN_WIDTH), decimal(values.mean));
        }
        if let Some(first) = self.groups.first() {
            let mut table = Table::new(Align::Right);
            table.add(self.cells(first).into_iter().map(|(heading, _)| fit(heading, MAX_COLUMN_WIDTH)));
            for row in &self.groups {
                table.add(self.cells(row).into_iter().map(|(_, cell)| cell));
            }
            text += &format!("\n{table}");
        }
        text
    }

    fn has_usage(&self) -> bool {
        self.totals.spent.tokens() > 0 || self.totals.spent.cost != 0.0
    }

    fn headline(&self) -> String {
        let Totals { traces, failed_traces, spans, errors, unfinished, spent, .. } = &self.totals;
        let mut parts = vec![counted(*traces, "trace"), counted(*spans, "span"), format!("{errors} failed")];
        if *errors > 0 {
            parts[2] += &format!(" in {}", counted(*failed_traces, "trace"));
        }
        if *unfinished > 0 {
            parts.push(format!("{unfinished} unfinished"));
        }
        if self.has_usage() {
            parts.push(format!("{} tokens in and {} out", spent.input_tokens, spent.output_tokens));
        }
        if let Some(share) = spent.cached_share().filter(|share| *share > 0.0) {
            parts.push(format!("{} of the input cached", percent(share)));
        }
        if spent.cost != 0.0 {
            parts.push(dollars(spent.cost));
        }
        parts.join(", ")
    }

    /// Each with its column's heading.
    fn cells(&self, row: &Row) -> Vec<(&str, String)> {
        let key = fit(row.key.as_deref().unwrap_or("(none)"), MAX_COLUMN_WIDTH);
        let mut cells =
            vec![(self.by, key), ("count", row.count.to_string()), ("errors", row.errors.to_string())];
        let times = [row.p50_ms, row.p95_ms, row.p99_ms, row.total_ms, row.self_ms];
        for (heading, millis) in ["p50", "p95", "p99", "total", "self"].into_iter().zip(times) {
            cells.push((heading, numbers::duration((millis * 1e3).round() as u64)));
        }
        let or_dash = |cell: Option<String>| cell.unwrap_or_else(|| "-".into());
        if self.has_usage() {
            for (heading, tokens) in
                [("tokens in", row.spent.input_tokens), ("tokens out", row.spent.output_tokens)]
            {
                cells.push((heading, or_dash((tokens > 0).then(|| tokens.to_string()))));
            }
            if self.totals.spent.cached_tokens > 0 {
                cells.push(("cached", or_dash(row.spent.cached_share().map(percent))));
            }
            let cost = (row.spent.cost != 0.0).then(|| dollars(row.spent.cost));
            let is_whole = row.spent.calls_without_cost == 0;
            cells.push((
                "cost",
                if is_whole { or_dash(cost) } else { cost.map_or("?".into(), |cost| format!("≥{cost}")) },
            ));
        }
        for (name, _) in self.totals.scores.iter().take(MAX_SCORE_COLUMNS) {
            cells.push((name, or_dash(row.scores.mean(name).map(decimal))));
        }
        cells
    }
}

impl Row {
    fn new(key: Option<String>, group: Group) -> Self {
        let [p50_ms, p95_ms, p99_ms] =
            [50, 95, 99].map(|percent| millis(group.durations.percentile(percent)));
        Self {
            key,
            count: group.count,
            errors: group.errors,
            p50_ms,
            p95_ms,
            p99_ms,
            total_ms: millis(group.total_time),
            self_ms: millis(group.self_time),
            spent: group.spent.into(),
            scores: group.scores,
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
            Sort::Tokens => self.spent.tokens() as f64,
            Sort::Cost => self.spent.cost,
        }
    }
}
