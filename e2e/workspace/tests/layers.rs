//! Dependencies point one way, and the API stays free of vendors and runtimes.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::Value;

/// A crate may depend on those of earlier rows only.
const ROWS: [&str; 11] = [
    "macros",
    "",
    "tokio",
    "genai",
    "sink",
    "evals",
    "json console otel sentry",
    "traceloop splunk log tracing tower wasm",
    "instrument",
    "sdk",
    "cli",
];

fn cargo(arguments: &str) -> String {
    let output = Command::new(env!("CARGO")).args(arguments.split(' ')).arg("--locked").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn published() -> Vec<Value> {
    let metadata: Value = serde_json::from_str(&cargo("metadata --no-deps --format-version 1")).unwrap();
    metadata["packages"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|package| package["publish"].is_null())
        .cloned()
        .collect()
}

fn row(name: &Value) -> Option<usize> {
    let part = name.as_str()?.strip_prefix("spanbus")?.trim_start_matches('-');
    Some(
        ROWS.iter()
            .position(|row| row.split(' ').any(|known| known == part))
            .unwrap_or_else(|| panic!("{name} is in no row")),
    )
}

#[test]
fn dependencies_point_up_the_table() {
    for package in published() {
        for dependency in package["dependencies"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|dependency| dependency["kind"] != "dev")
        {
            assert!(
                row(&dependency["name"]) < row(&package["name"]),
                "{} depends on {}",
                package["name"],
                dependency["name"]
            );
        }
    }
}

#[test]
fn the_api_crates_bring_no_runtime_and_no_vendor() {
    let tree = cargo("tree -p spanbus -p spanbus-genai --all-features --edges no-dev --prefix none");
    let names: BTreeSet<_> = tree.lines().filter_map(|line| line.split([' ', '-', '_']).next()).collect();
    assert!(
        names.contains("serde")
            && ["tokio", "opentelemetry", "sentry", "tracing", "ureq"]
                .iter()
                .all(|name| !names.contains(name)),
        "{names:?}"
    );
}

#[test]
fn every_published_crate_has_what_a_registry_shows() {
    for package in published() {
        let folder = std::path::Path::new(package["manifest_path"].as_str().unwrap()).parent().unwrap();
        assert!(
            ["description", "license", "rust_version", "readme"].iter().all(|key| package[key].is_string()),
            "{}",
            package["name"]
        );
        assert!(
            package["metadata"]["docs"]["rs"].is_object()
                && ["LICENSE-MIT", "LICENSE-APACHE"].iter().all(|name| folder.join(name).is_file())
        );
    }
}
