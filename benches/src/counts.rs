//! Instructions per span for each of spanbus's cases, counted by callgrind, against those in `counts.txt`.
//!
//! A count does not depend on how busy the machine is, so CI can hold it. The calling thread is counted between
//! two [`mark`]s, which leaves out the start-up and a burst that warms it. Other threads are counted whole.

use std::collections::BTreeMap;
use std::error::Error;
use std::fs;
use std::process::{Command, Stdio};

use crate::cases::{self, CASES};

const COMMITTED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/counts.txt");
const HEADER: &str =
    "# Instructions per span on x86-64: calling thread, process, case. `benches/counts --renew` writes this.";
const MAX_RISE: f64 = 0.05;
const COUNTED_BURSTS: u64 = 3;

#[derive(Clone, Copy, Default)]
struct Count {
    caller: f64,
    process: f64,
}

/// callgrind ends a part of the calling thread's profile at each call of this.
#[inline(never)]
fn mark() {
    std::hint::black_box(());
}

/// For the case's process, under callgrind. It prints how many spans a burst has.
pub fn run_bursts(name: &str) -> Result<(), String> {
    let subject = cases::set_up(name)?;
    let traces = (subject.burst_spans / subject.spans_per_trace).max(1);
    let burst = || {
        for index in 0..traces {
            (subject.work)(std::hint::black_box(index));
        }
        (subject.drain)();
    };
    burst();
    mark();
    for _ in 0..COUNTED_BURSTS {
        burst();
    }
    mark();
    println!("{}", traces * subject.spans_per_trace);
    Ok(())
}

fn count_per_span(name: &str) -> Result<Count, Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let mut valgrind = Command::new("valgrind");
    valgrind.args([
        "--quiet",
        "--tool=callgrind",
        "--separate-threads=yes",
        "--dump-before=spanbus_bench::counts::mark",
    ]);
    // How often the system's clock is read depends on the machine's speed, so those readings are left out.
    valgrind.args(["--toggle-collect=*::tsc::Line::resync", "--collect-atstart=yes"]);
    valgrind.arg(format!("--callgrind-out-file={}/part", folder.path().display()));
    valgrind.arg(std::env::current_exe()?).args(["--bursts", name]);
    let printed = String::from_utf8(valgrind.stderr(Stdio::inherit()).output()?.stdout)?;
    let burst_spans: f64 = printed.trim().parse().map_err(|_| format!("{name} failed"))?;

    // A file is named `part.NUMBER-THREAD`.
    let (mut caller, mut others) = (None, 0.0);
    for file in fs::read_dir(folder.path())? {
        let path = file?.path().display().to_string();
        let profile = fs::read_to_string(&path)?;
        let total =
            profile.lines().find_map(|line| line.strip_prefix("totals: ")).unwrap_or("0").parse::<f64>()?;
        if path.ends_with("part.2-01") {
            caller = Some(total / (burst_spans * COUNTED_BURSTS as f64));
        } else if !path.ends_with("-01") {
            others += total / (burst_spans * (1 + COUNTED_BURSTS) as f64);
        }
    }
    let caller = caller.ok_or("callgrind did not see the marks")?;
    Ok(Count { caller, process: caller + others })
}

fn committed() -> Result<BTreeMap<String, Count>, Box<dyn Error>> {
    let mut counts = BTreeMap::new();
    for line in fs::read_to_string(COMMITTED)?.lines().filter(|line| !line.starts_with('#')) {
        let [caller, process, name] = line.split('\t').collect::<Vec<_>>()[..] else {
            return Err(format!("{COMMITTED} has a line that is not three columns: {line}").into());
        };
        counts.insert(name.to_owned(), Count { caller: caller.parse()?, process: process.parse()? });
    }
    Ok(counts)
}

/// The peers' code does not change here. callgrind runs one thread at a time, so a case for several is the same
/// as its case for one.
fn is_counted(name: &str) -> bool {
    !["tracing", "fastrace", "opentelemetry_sdk", "alone", "two threads", "all cores"]
        .iter()
        .any(|word| name.contains(word))
}

fn names(filter: &str) -> impl Iterator<Item = &'static str> {
    CASES.iter().filter(move |case| is_counted(case.name) && case.name.contains(filter)).map(|case| case.name)
}

/// Counts the chosen cases, two at a time.
fn count_all(filter: &str) -> Result<Vec<(&'static str, Count)>, String> {
    let names: Vec<_> = names(filter).collect();
    let count = |name: &'static str| Ok((name, count_per_span(name).map_err(|error| error.to_string())?));
    let mut counts = Vec::new();
    for pair in names.chunks(2) {
        std::thread::scope(|scope| {
            let running: Vec<_> = pair.iter().map(|name| scope.spawn(|| count(name))).collect();
            counts.extend(running.into_iter().map(|thread| thread.join().expect("counting does not panic")));
        });
    }
    counts.into_iter().collect()
}

pub fn renew() -> Result<(), Box<dyn Error>> {
    let mut text = format!("{HEADER}\n");
    for (name, Count { caller, process }) in count_all("")? {
        text += &format!("{caller:.1}\t{process:.1}\t{name}\n");
    }
    print!("{text}");
    Ok(fs::write(COMMITTED, text)?)
}

pub fn check(filter: &str) -> Result<(), Box<dyn Error>> {
    let committed = committed()?;
    let mut risen = Vec::new();
    println!("{:>19} {:>19}  instructions per span", "calling thread", "process");
    for (name, now) in count_all(filter)? {
        // A case with no committed count has risen from nothing.
        let before = committed.get(name).copied().unwrap_or_default();
        let (caller, process) = (now.caller / before.caller - 1.0, now.process / before.process - 1.0);
        println!(
            "{:11.1} {:+6.1}% {:11.1} {:+6.1}%  {name}",
            now.caller,
            caller * 100.0,
            now.process,
            process * 100.0
        );
        if caller > MAX_RISE || process > MAX_RISE {
            risen.push(name);
        }
    }
    if risen.is_empty() {
        return Ok(());
    }
    Err(format!("these rose by more than 5%: {risen:?}. If that is meant, run `benches/counts --renew`")
        .into())
}
