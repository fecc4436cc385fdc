//! Start-up, memory and build cost, beside `tracing` with `tracing-subscriber`.

use std::collections::BTreeSet;
use std::hint::black_box;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use crate::meters::count_heap;
use crate::{cases, in_own_process};

const OPEN_SPANS: u64 = 100_000;

/// Prints the microseconds from before set-up to the end of the first trace.
pub fn first_event(case: &str) -> Result<(), String> {
    let began = Instant::now();
    (cases::set_up(case)?.work)(0);
    println!("{}", began.elapsed().as_secs_f64() * 1e6);
    Ok(())
}

/// Prints the heap bytes for each of many open spans with three fields, the handle included.
pub fn open_spans(case: &str) -> Result<(), String> {
    fn hold<T>(open: impl Fn(u64) -> T) -> i64 {
        count_heap(|| std::mem::forget(black_box((0..OPEN_SPANS).map(open).collect::<Vec<_>>()))).1
    }
    cases::set_up(case)?;
    let bytes = if case.ends_with("spanbus") {
        hold(|index| {
            spanbus::Operation::new("open")
                .payload(spanbus::payload! { "index" => index, "route" => "/users", "cached" => false })
                .start()
        })
    } else {
        hold(|index| tracing::info_span!("open", index, route = "/users", cached = false))
    };
    println!("{}", bytes as f64 / OPEN_SPANS as f64);
    Ok(())
}

/// The crates that these dependencies bring, and the seconds for a clean debug build of them.
fn build(dependencies: &str) -> Result<(usize, f64), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let manifest = format!(
        "[package]\nname = 'user'\nedition = '2024'\n[lib]\npath = 'lib.rs'\n[dependencies]\n{dependencies}"
    );
    std::fs::write(folder.path().join("Cargo.toml"), manifest)?;
    std::fs::write(folder.path().join("lib.rs"), "")?;
    let cargo = |arguments: &[&str]| {
        let output = Command::new("cargo")
            .args(arguments)
            .current_dir(&folder)
            .env("CARGO_TARGET_DIR", folder.path().join("target"))
            .output()?;
        if output.status.success() {
            Ok(output.stdout)
        } else {
            Err(std::io::Error::other(String::from_utf8_lossy(&output.stderr)))
        }
    };
    let tree = String::from_utf8(cargo(&["tree", "--edges", "no-dev", "--prefix", "none"])?)?;
    let crates = tree.lines().map(|line| line.split(" (").next()).collect::<BTreeSet<_>>().len() - 1;
    let began = Instant::now();
    cargo(&["build"])?;
    Ok((crates, began.elapsed().as_secs_f64()))
}

pub fn print() -> Result<(), String> {
    let core = Path::new(env!("CARGO_MANIFEST_DIR")).join("../core");
    let libraries = [
        ("spanbus", "listener, sync: spanbus", format!("spanbus = {{ path = '{}' }}", core.display())),
        (
            "tracing with tracing-subscriber",
            "listener, sync: tracing",
            "tracing = '0.1'\ntracing-subscriber = '0.3'".into(),
        ),
    ];
    println!(
        "\n| library | first trace, slowest of 7, µs | bytes per open span | crates | clean build, s |\n|---|--:|--:|--:|--:|"
    );
    let mut bytes_per_span = Vec::new();
    for (name, case, dependencies) in libraries {
        let first = (0..7).try_fold(0.0_f64, |slowest, _| {
            in_own_process("--first-event", case).map(|time| slowest.max(time))
        })?;
        let bytes: f64 = in_own_process("--open-spans", case)?;
        let (crates, seconds) = build(&dependencies).map_err(|error| error.to_string())?;
        bytes_per_span.push(bytes);
        println!("| {name} | {first:.0} | {bytes:.0} | {crates} | {seconds:.1} |");
    }
    println!(
        "\nBytes per open span, against tracing: {:.2} (target 1)",
        bytes_per_span[0] / bytes_per_span[1]
    );
    Ok(())
}
