//! Lays one trace out as lines.

use std::time::Duration;

use spanbus::{Fields, Link, Outcome, OwnedEvent, Value};
use spanbus_sink::internal::assembly::was_shown;
use spanbus_sink::{Level, Trace, WholeSpan};
use unicode_width::UnicodeWidthStr;

use crate::errors::MAX_ERROR_COLUMNS;
use crate::text::{self, fit};
use crate::{errors, genai, points};

const MAX_NAME_COLUMNS: usize = 40;
/// Deeper levels are drawn at this one, with their depth as a number.
const MAX_INDENT: usize = 12;
const CLOCK_COLUMNS: usize = "00:00:00.000  ".len();

#[derive(Clone, Copy, Debug)]
pub(crate) struct Style {
    pub(crate) color: bool,
    pub(crate) width: usize,
}

const PLAIN: &str = "0";
const BOLD: &str = "1";
const DIM: &str = "2";
const RED: &str = "31";
const YELLOW: &str = "33";
const CYAN: &str = "36";

impl Style {
    fn paint(self, code: &str, text: &str) -> String {
        if self.color && !text.is_empty() { format!("\x1b[{code}m{text}\x1b[0m") } else { text.to_owned() }
    }

    /// What a point event says, in about `room` columns. A log line's message is never left out.
    fn point(self, event: &OwnedEvent, context: &Fields, room: usize) -> String {
        let context = context.iter().map(text::pair);
        let (color, level) = match Level::of(event) {
            Some(Level::Error) => (RED, "ERROR"),
            Some(Level::Warn) => (YELLOW, "WARN"),
            Some(Level::Info) => (PLAIN, "INFO"),
            Some(Level::Debug) => (DIM, "DEBUG"),
            Some(Level::Trace) => (DIM, "TRACE"),
            _ => return self.paint(DIM, &text::words(genai::fields(event).into_iter().chain(context), room)),
        };
        let message = event.payload().get("message").and_then(Value::as_str);
        let headline = format!("{level} {}", fit(message.unwrap_or_default(), MAX_ERROR_COLUMNS));
        let is_shown = |key: &str| key == "level" || (key == "message" && message.is_some());
        let others = event.payload().iter().filter(|(key, _)| !is_shown(key)).map(text::pair);
        let others = text::words(others.chain(context), room.saturating_sub(headline.width() + 2));
        format!("{}  {}", self.paint(color, headline.trim_end()), self.paint(DIM, &others))
    }
}

struct Row<'a> {
    branches: String,
    label: String,
    what: What<'a>,
}

enum What<'a> {
    /// With the user context around it, which its line need not repeat.
    Span(&'a WholeSpan, &'a Fields),
    /// The first of the point events that share a line.
    Point(&'a OwnedEvent),
    Link(&'a Link),
    Error(String),
}

impl Row<'_> {
    fn time(&self) -> Option<Duration> {
        match self.what {
            What::Span(span, _) => Some(span.start_time()),
            What::Point(event) => Some(event.timestamp()),
            What::Link(_) | What::Error(_) => None,
        }
    }
}

/// With a `date`, it is for reading later: each line has its time of day, and every log line is shown.
pub(crate) fn render(trace: &Trace, mut style: Style, date: Option<&str>) -> String {
    let title_width = style.width;
    style.width = style.width.saturating_sub(date.map_or(0, |_| CLOCK_COLUMNS));
    let clock = |time: Option<Duration>| match (date, time) {
        (None, _) => String::new(),
        (Some(_), None) => " ".repeat(CLOCK_COLUMNS),
        (Some(_), Some(time)) => style.paint(DIM, &text::time_of_day(time)) + "  ",
    };
    let loose = trace.loose_events().iter().filter(|event| !points::is_chunk(event)).map(|event| {
        let label = format!("· {}", fit(event.name(), MAX_NAME_COLUMNS));
        let room = style.width.saturating_sub(label.width() + 2);
        clock(Some(event.timestamp())) + &line([label, style.point(event, event.context(), room)])
    });
    let Some(first) = trace.spans().first() else { return loose.collect() };
    let start = trace.spans().iter().map(WholeSpan::start_time).min().unwrap_or_default();
    let end = trace.spans().iter().map(WholeSpan::end_time).max().unwrap_or_default();
    let rows = rows(trace, first.event().context(), if date.is_some() { Level::Trace } else { Level::Warn });
    let named = rows.iter().filter(|row| !matches!(row.what, What::Error(_) | What::Link(_)));
    let names = named.map(|row| row.branches.width() + row.label.width()).max().unwrap_or(0);
    let layout = Layout {
        style,
        start,
        length: end.saturating_sub(start),
        names,
        bar: (style.width / 8).clamp(8, 24),
    };
    let title = format!("trace {}", trace.trace_id());
    let about = text::words(
        genai::totals(trace).into_iter().chain(first.event().context().iter().map(text::pair)),
        title_width.saturating_sub(title.len() + date.map_or(0, |date| date.len() + 2) + 2),
    );
    let lines = rows.iter().map(|row| clock(row.time()) + &layout.line(row)).chain(loose);
    [line([style.paint(BOLD, &title), about, style.paint(DIM, date.unwrap_or_default())])]
        .into_iter()
        .chain(lines)
        .chain(["\n".to_owned()])
        .collect()
}

/// A line for each new failure in a trace that is still open, whose tree is yet to come.
pub(crate) fn render_failures(part: &Trace, style: Style) -> String {
    let spans = part.spans();
    let mut is_passing_through = vec![false; spans.len()];
    for (child, parent) in spans.iter().zip(part.parents()) {
        if let Some(parent) = parent {
            is_passing_through[parent] |= child.event().error() == spans[parent].event().error();
        }
    }
    let mut lines = String::new();
    for (span, is_passing_through) in spans.iter().zip(is_passing_through) {
        if let Some(error) = span.event().error().filter(|_| !is_passing_through && !was_shown(span)) {
            let name = fit(span.event().name(), MAX_NAME_COLUMNS);
            lines += &line([
                style.paint(RED, &format!("✗ {name}: {}", errors::with_causes(error))),
                style.paint(DIM, &format!("in trace {}, still open", part.trace_id())),
            ]);
        }
    }
    lines
}

fn line<const N: usize>(cells: [String; N]) -> String {
    let cells: Vec<_> = cells.into_iter().filter(|cell| !cell.is_empty()).collect();
    format!("{}\n", cells.join("  ").trim_end())
}

fn rows<'a>(trace: &'a Trace, context: &'a Fields, least_apart: Level) -> Vec<Row<'a>> {
    let (spans, parents) = (trace.spans(), trace.parents());
    let mut children = vec![Vec::new(); spans.len()];
    let mut stack = Vec::new();
    for (index, parent) in parents.iter().enumerate().rev() {
        match parent {
            Some(parent) => children[*parent].push(index),
            None => stack.push((index, 0, String::new(), true)),
        }
    }
    let mut rows = Vec::new();
    while let Some((index, depth, above, last)) = stack.pop() {
        let span = &spans[index];
        let (branch, below) = match (depth, last) {
            (0, _) => (String::new(), ""),
            (depth, _) if depth > MAX_INDENT => (format!("({depth}) "), ""),
            (_, true) => ("└ ".to_owned(), "  "),
            (_, false) => ("├ ".to_owned(), "│ "),
        };
        let outer = parents[index].map_or(context, |parent| spans[parent].event().context());
        rows.push(Row {
            branches: format!("{above}{branch}"),
            label: fit(span.event().name(), MAX_NAME_COLUMNS),
            what: What::Span(span, outer),
        });
        let inside = format!("{above}{below}");
        let inner: Vec<_> =
            children[index].iter().filter_map(|child| spans[*child].event().error()).collect();
        let error = span.event().error().and_then(|error| errors::what_is_new(error, &inner));
        for link in span.event().links() {
            rows.push(Row { branches: inside.clone(), label: String::new(), what: What::Link(link) });
        }
        for (event, count) in points::fold(span.point_events(), least_apart) {
            let name = fit(event.name(), MAX_NAME_COLUMNS);
            let label = if count == 1 { format!("· {name}") } else { format!("· {name} ×{count}") };
            rows.push(Row { branches: inside.clone(), label, what: What::Point(event) });
        }
        rows.extend(error.map(|error| Row {
            branches: inside.clone(),
            label: String::new(),
            what: What::Error(error),
        }));
        stack.extend(
            children[index]
                .iter()
                .enumerate()
                .map(|(place, child)| (*child, depth + 1, inside.clone(), place == 0)),
        );
    }
    rows
}

struct Layout {
    style: Style,
    start: Duration,
    length: Duration,
    names: usize,
    bar: usize,
}

impl Layout {
    const TIME_COLUMNS: usize = 7;

    fn line(&self, row: &Row<'_>) -> String {
        let Self { style, names, bar, .. } = *self;
        let padding = " ".repeat(names.saturating_sub(row.branches.width() + row.label.width()));
        let name = |label: &str| format!("{}{label}{padding}", style.paint(DIM, &row.branches));
        let room = style.width.saturating_sub(names + bar + Self::TIME_COLUMNS + 6);
        match &row.what {
            What::Error(error) => {
                line([style.paint(DIM, &row.branches) + &style.paint(RED, &format!("✗ {error}"))])
            }
            What::Link(Link { trace_id, span_id, .. }) => {
                line([style.paint(DIM, &format!("{}→ trace {trace_id} span {span_id}", row.branches))])
            }
            What::Point(event) => {
                let cells =
                    [self.mark(event.timestamp(), event.timestamp(), "·"), " ".repeat(Self::TIME_COLUMNS)];
                line([
                    name(&style.paint(DIM, &row.label)),
                    style.paint(DIM, &cells[0]) + "  " + &cells[1],
                    style.point(event, &Fields::default(), room),
                ])
            }
            What::Span(span, outer) => {
                let event = span.event();
                let (color, outcome) = match event.outcome() {
                    Some(Outcome::Ok) => (CYAN, ""),
                    Some(outcome) => (if event.error().is_some() { RED } else { YELLOW }, outcome.as_str()),
                    None => (YELLOW, "unfinished"),
                };
                let new_context = event.context().iter().filter(|(key, value)| outer.get(key) != Some(value));
                let fields = text::words(
                    genai::fields(event).into_iter().chain(new_context.map(text::pair)),
                    room.saturating_sub(outcome.len() + 2),
                );
                let time =
                    format!("{:>columns$}", text::duration(span.duration()), columns = Self::TIME_COLUMNS);
                let bar = style.paint(color, &self.mark(span.start_time(), span.end_time(), "█"));
                line([name(&row.label), bar, time, style.paint(color, outcome), style.paint(DIM, &fields)])
            }
        }
    }

    /// The bar's cells, with `fill` from one time to another, in one cell at least.
    fn mark(&self, from: Duration, to: Duration, fill: &str) -> String {
        let cell = |time: Duration| {
            let share = time.saturating_sub(self.start).as_secs_f64() / self.length.as_secs_f64().max(1e-9);
            (share * self.bar as f64).round() as usize
        };
        let from = cell(from).min(self.bar - 1);
        let to = cell(to).clamp(from + 1, self.bar);
        [" ".repeat(from), fill.repeat(to - from), " ".repeat(self.bar - to)].concat()
    }
}
