//! The figures, and the ratios that the targets are stated in, as Markdown tables.

use crate::measure::Figures;

type Figure = (&'static str, fn(&Figures) -> f64);

const CALLER: Figure = ("calling thread", |figures| figures.caller);
const CPU: Figure = ("process CPU", |figures| figures.cpu);

const OTLP_PEERS: &[&str] =
    &["OTLP: tracing-opentelemetry", "OTLP: opentelemetry_sdk", "OTLP: fastrace-opentelemetry"];

/// Our case, those whose fastest it is divided by, which figure, and the most that the ratio should be.
const TARGETS: &[(&str, &[&str], Figure, f64)] = &[
    ("off, sync: spanbus", &["off, sync: tracing"], CALLER, 1.0),
    ("off, async: spanbus", &["off, async: tracing"], CALLER, 1.0),
    ("listener, sync: spanbus", &["listener, sync: tracing"], CALLER, 0.35),
    ("listener, async: spanbus", &["listener, async: tracing"], CALLER, 0.35),
    ("listener, two threads: spanbus", &["listener, sync: spanbus"], CALLER, 1.25),
    ("listener, prose and ids: spanbus", &["listener, prose and ids: tracing"], CALLER, 1.0),
    ("OTLP, prose and ids: spanbus", &["OTLP, prose and ids: tracing-opentelemetry"], CALLER, 1.0),
    ("error storm, all cores: spanbus", &["error storm, one thread: spanbus"], CALLER, 1.25),
    ("JSON: spanbus", &["JSON: tracing-subscriber"], CPU, 0.1),
    ("OTLP: spanbus", &["OTLP: tracing-opentelemetry"], CPU, 0.2),
    ("OTLP: spanbus", OTLP_PEERS, CALLER, 0.75),
    ("OTLP, all left out: spanbus", &["OTLP: spanbus"], CPU, 0.25),
    ("OTLP, all left out: spanbus", &["OTLP: spanbus"], CALLER, 0.25),
    ("model call, 1 KB: spanbus", &["model call: tracing-opentelemetry"], CPU, 0.4),
    ("scrubbing 1 KiB: URLs", &["scrubbing 1 KiB: prose"], CPU, 2.0),
    ("stream, 1,000 chunks: traced", &["stream, 1,000 chunks: async-openai alone"], CPU, 1.1),
    ("stream, 1,000 chunks: traced, with capture", &["stream, 1,000 chunks: async-openai alone"], CPU, 1.5),
    // Per span or chunk, so a ratio of 1 is ten times the cost for ten times the work. "About" allows 1.5.
    ("stream, 10,000 chunks: traced", &["stream, 1,000 chunks: traced"], CPU, 1.5),
    (
        "stream, 10,000 chunks: traced, with capture",
        &["stream, 1,000 chunks: traced, with capture"],
        CPU,
        1.5,
    ),
    ("10,000 spans", &["1,000 spans"], CPU, 1.5),
    ("10,000 deep", &["1,000 deep"], CPU, 1.5),
    ("10,000 open", &["1,000 open"], CPU, 1.5),
    ("200 context keys", &["20 context keys"], CPU, 15.0),
];

pub fn print(results: &[(&str, Figures)]) {
    println!(
        "| case | calling thread, ns | process CPU, ns | allocations | 99.9th percentile per trace, µs | delivered |"
    );
    println!("|---|--:|--:|--:|--:|--:|");
    for (name, Figures { caller, cpu, tail, allocations, delivered }) in results {
        let delivered =
            if delivered.is_nan() { "–".to_owned() } else { format!("{:.1}%", delivered * 100.0) };
        println!(
            "| {name} | {caller:.1} | {cpu:.1} | {allocations:.2} | {:.1} | {delivered} |",
            tail / 1000.0
        );
    }
    println!("\n| case | against | figure | ratio | target | |\n|---|---|---|--:|--:|---|");
    for &(ours, peers, (label, figure), target) in TARGETS {
        let own = results.iter().find(|(name, _)| *name == ours);
        let peers = results.iter().filter(|(name, _)| peers.contains(name));
        let fastest = peers.min_by(|(_, one), (_, other)| figure(one).total_cmp(&figure(other)));
        if let (Some((_, own)), Some((peer, theirs))) = (own, fastest) {
            let ratio = figure(own) / figure(theirs);
            let verdict = if ratio <= target { "met" } else { "missed" };
            println!("| {ours} | {peer} | {label} | {ratio:.2} | {target} | {verdict} |");
        }
    }
}
