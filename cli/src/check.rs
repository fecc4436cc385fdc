//! `spanbus check`: whether a run keeps within limits, as an exit code for CI.
//!
//! A limit that cannot be checked, for want of a cost, a score or any trace at all, is not kept.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgGroup, Args, ValueEnum};
use spanbus_genai::Kind;

use crate::Error;
use crate::logs::runs;
use crate::model::{Field, Filter, Model, SpentJson, Summary};
use crate::numbers::{self, decimal, exact_dollars, without_float_noise};
use crate::terminal::{self, counted};

const EXAMPLES: &str = "\
Examples:
  spanbus check --max-cost 0.50 --max-failed 0 --min-score relevance=0.8 events.jsonl
  spanbus check --baseline main.jsonl --max-increase cost=10% --max-increase p95=25% events.jsonl

Exits with 1, and names each limit, if any is passed or cannot be checked.";

/// Fail if a run costs too much, fails too often or scores too low
#[derive(Args)]
#[command(after_help = EXAMPLES, group = ArgGroup::new("limits").required(true).multiple(true))]
pub(crate) struct Arguments {
    /// JSON logs, plain or gzip; - is standard input [default: the latest run]
    #[arg(value_name = "LOG")]
    logs: Vec<PathBuf>,

    /// The most that all model calls together may cost, in US dollars
    #[arg(long, value_name = "DOLLARS", group = "limits", value_parser = parse_dollars)]
    max_cost: Option<f64>,

    /// The most traces in which a span may fail
    #[arg(long, value_name = "N", group = "limits")]
    max_failed: Option<u64>,

    /// The least that the mean of a score may be, as in relevance=0.8; can be repeated
    #[arg(long, value_name = "NAME=VALUE", group = "limits", value_parser = parse_min_score)]
    min_score: Vec<(String, f64)>,

    /// How far cost, tokens or calls for each trace, or p95, may exceed the baseline's, as in cost=10%; can be repeated
    #[arg(long, value_name = "FIGURE=PERCENT", group = "limits", requires = "baseline", value_parser = parse_increase)]
    max_increase: Vec<(Figure, f64)>,

    /// The log of the run to compare with; can be repeated
    #[arg(long, value_name = "LOG", requires = "max_increase")]
    baseline: Vec<PathBuf>,

    /// Pass if there is no trace to check
    #[arg(long)]
    allow_empty: bool,

    /// Check cost and tokens though some calls do not have them
    #[arg(long)]
    allow_missing_cost: bool,

    #[command(flatten)]
    filter: Filter,
}

#[derive(Clone, Copy, ValueEnum)]
enum Figure {
    Cost,
    Tokens,
    Calls,
    P95,
}

struct Run {
    summary: Summary,
    /// Model calls that never ended, and damaged lines, which may have been such calls' ends.
    unknown_calls: u64,
}

struct Verdict {
    is_kept: bool,
    /// The option, as it was given.
    limit: String,
    finding: String,
}

pub(crate) fn run(mut arguments: Arguments) -> Result<ExitCode, Error> {
    runs::or_latest(&mut arguments.logs, 1)?;
    let run = read(&arguments.logs, &arguments.filter)?;
    let baseline = read(&arguments.baseline, &arguments.filter.at_any_time())?;
    let summary = &run.summary;
    if summary.traces == 0 {
        let finding =
            if arguments.filter.is_empty() { "the log has no trace" } else { "no trace passes the filters" };
        return report(&[Verdict::new(arguments.allow_empty, "an empty log".into(), finding.into())]);
    }

    let mut verdicts = Vec::new();
    if let Some(most) = arguments.max_cost {
        let cost = SpentJson::from(summary.spent).cost;
        let verdict = Verdict::new(
            cost <= most,
            format!("--max-cost {most}"),
            format!("the cost is {}", exact_dollars(cost)),
        );
        verdicts.push(verdict.unless(arguments.lack(Figure::Cost, &run, "the log")));
    }
    if let Some(most) = arguments.max_failed {
        let finding = format!("{} of {} failed", summary.failed_traces, counted(summary.traces, "trace"));
        verdicts.push(Verdict::new(summary.failed_traces <= most, format!("--max-failed {most}"), finding));
    }
    for (name, least) in &arguments.min_score {
        let mean = summary.scores.mean(name);
        let finding = mean.map_or("the log has no such score".into(), |mean| format!("the mean is {mean}"));
        verdicts.push(Verdict::new(mean >= Some(*least), format!("--min-score {name}={least}"), finding));
    }
    for &(figure, percent) in &arguments.max_increase {
        let lack =
            arguments.lack(figure, &run, "the log").or(arguments.lack(figure, &baseline, "the baseline"));
        verdicts.push(increase(figure, percent, &baseline.summary, summary).unless(lack));
    }
    report(&verdicts)
}

fn read(logs: &[PathBuf], filter: &Filter) -> Result<Run, Error> {
    let mut model = Model::new(filter);
    let damaged = model.read(logs)?.damaged();
    let chosen = model.chosen();
    let spans = chosen.iter().flat_map(|trace| trace.spans());
    let open_calls =
        spans.filter(|span| !span.is_closed() && span.kind.is_some_and(Kind::is_model_call)).count();
    Ok(Run { summary: Summary::of(&chosen, &Field::Operation), unknown_calls: damaged + open_calls as u64 })
}

fn increase(figure: Figure, percent: f64, baseline: &Summary, run: &Summary) -> Verdict {
    let limit = format!("--max-increase {}={percent}%", figure.name());
    if baseline.traces == 0 {
        return Verdict::new(false, limit, "the baseline has no trace".into());
    }
    let (before, after) = (figure.of(baseline), figure.of(run));
    let rise = if after == before { 0.0 } else { without_float_noise((after - before) / before * 100.0) };
    let change = if rise.is_finite() { format!(" ({rise:+.1}%)") } else { String::new() };
    let finding = format!("it went from {} to {}{change}", figure.show(before), figure.show(after));
    Verdict::new(rise <= percent, limit, finding)
}

fn report(verdicts: &[Verdict]) -> Result<ExitCode, Error> {
    let mut text = String::new();
    for Verdict { is_kept, limit, finding } in verdicts {
        let word = if *is_kept { "ok    " } else { "FAILED" };
        text += &format!("{word}  {}\n", terminal::escape(&format!("{limit}: {finding}")));
    }
    terminal::print_verdict(&text, verdicts.iter().all(|verdict| verdict.is_kept))
}

impl Arguments {
    /// Why `figure` would be too low in `run`, unless that is allowed.
    fn lack(&self, figure: Figure, run: &Run, log: &str) -> Option<String> {
        let (calls, what) = match figure {
            Figure::Cost => (run.summary.spent.calls_without_cost, "cost"),
            Figure::Tokens => (run.summary.spent.calls_without_usage, "usage"),
            Figure::Calls | Figure::P95 => return None,
        };
        let lack = match (calls, run.unknown_calls) {
            (0, 0) => return None,
            (0, unknown) => counted(unknown, "unfinished call or damaged line"),
            (calls, _) => format!("{} with no {what}", counted(calls.into(), "call")),
        };
        (!self.allow_missing_cost).then(|| format!("{log} has {lack} (see --allow-missing-cost)"))
    }
}

impl Verdict {
    fn new(is_kept: bool, limit: String, finding: String) -> Self {
        Self { is_kept, limit, finding }
    }

    fn unless(self, lack: Option<String>) -> Self {
        let Some(lack) = lack else { return self };
        Self::new(false, self.limit, format!("{}, and {lack}", self.finding))
    }
}

impl Figure {
    fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    /// For each trace, so that runs of different lengths compare.
    fn of(self, summary: &Summary) -> f64 {
        let (spent, traces) = (SpentJson::from(summary.spent), summary.traces as f64);
        match self {
            Self::Cost => spent.cost / traces,
            Self::Tokens => spent.tokens() as f64 / traces,
            Self::Calls => f64::from(spent.calls) / traces,
            Self::P95 => summary.trace_durations.percentile(95) as f64,
        }
    }

    fn show(self, value: f64) -> String {
        match self {
            Self::Cost => format!("{} a trace", exact_dollars(value)),
            Self::Tokens | Self::Calls => format!("{} a trace", decimal(value)),
            Self::P95 => numbers::duration(value as u64),
        }
    }
}

fn parse_number(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite())
}

fn parse_dollars(text: &str) -> Result<f64, &'static str> {
    let dollars = parse_number(text.strip_prefix('$').unwrap_or(text));
    dollars.filter(|dollars| *dollars >= 0.0).ok_or("give US dollars, as in 0.50")
}

fn parse_min_score(text: &str) -> Result<(String, f64), &'static str> {
    let parts = text.rsplit_once('=').filter(|(name, _)| !name.is_empty());
    let limit = parts.and_then(|(name, value)| Some((name.to_owned(), parse_number(value)?)));
    limit.ok_or("give a score's name and a number, as in relevance=0.8")
}

fn parse_increase(text: &str) -> Result<(Figure, f64), &'static str> {
    let limit = text.split_once('=').and_then(|(figure, percent)| {
        Some((Figure::from_str(figure, true).ok()?, parse_number(percent.strip_suffix('%')?)?))
    });
    limit.ok_or("give cost, tokens, calls or p95, and a percentage, as in cost=10%")
}
