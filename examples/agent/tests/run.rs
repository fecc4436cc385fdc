//! The example, run as a user would.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::{Command, Output};

fn run(folder: &Path, arguments: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_example-agent"))
        .env_clear()
        .current_dir(folder)
        .args(arguments)
        .output()
        .unwrap()
}

/// Each name on the vocabulary's page, with the fields in its row.
fn documented() -> BTreeMap<String, BTreeSet<String>> {
    let quoted = |cell: &str| cell.split('`').skip(1).step_by(2).map(String::from).collect::<BTreeSet<_>>();
    let rows =
        include_str!("../../../docs/agent-vocabulary.md").lines().filter(|line| line.starts_with("| `"));
    let cells = rows.map(|row| row.split('|').collect::<Vec<_>>());
    cells.map(|cells| (quoted(cells[1]).pop_first().unwrap(), quoted(cells[3]))).collect()
}

#[test]
fn it_reads_the_folder_prints_both_traces_and_logs_the_whole_vocabulary() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("code")).unwrap();
    std::fs::write(folder.path().join("code/a.txt"), "PRIVATE error\nline two\n").unwrap();
    let output = run(folder.path(), &["--json", "log.jsonl", "code"]);
    let printed = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{printed}");
    assert!(
        printed.contains("userId=ada") && printed.contains("userId=bo") && printed.matches('✗').count() == 1,
        "{printed}"
    );
    assert!(printed.contains("a.txt has 2 lines") && printed.contains("1 files mention error"), "{printed}");

    let log = folder.path().join("log.jsonl");
    assert!(!std::fs::read_to_string(&log).unwrap().contains("PRIVATE"));
    let (mut logged, mut payloads) = (BTreeMap::<_, BTreeSet<_>>::new(), String::new());
    for event in spanbus_json::Reader::open(&log).unwrap().map(Result::unwrap) {
        if !event.name().starts_with("gen_ai.") {
            let own = event.payload().iter().map(|(key, _)| key.to_string());
            logged
                .entry(event.name().to_owned())
                .or_default()
                .extend(own.filter(|key| !key.starts_with("gen_ai.")));
            payloads += &serde_json::to_string(event.payload()).unwrap();
        }
    }
    assert_eq!(logged, documented());
    for field in [
        r#""promptLength":20,"imageCount":0"#,
        r#""entryType":"message","content":{"type":"string""#,
        r#""api":"in-process","reasoning":"off""#,
        r#"{"skill":"explain"}"#,
        r#"{"template":"explain"}"#,
        r#"{"from":6,"to":4}"#,
        r#"{"before":7,"after":5}"#,
        r#"{"toolsQueued":2}"#,
        r#"{"reason":"overloaded"}"#,
    ] {
        assert!(payloads.contains(field), "{field}");
    }
}

#[test]
fn bad_arguments_get_an_error_that_names_them() {
    let folder = tempfile::tempdir().unwrap();
    for (argument, expected) in [
        ("--json", "--json needs a file"),
        ("--what", "unexpected argument \"--what\""),
        ("gone", "cannot read the folder \"gone\""),
    ] {
        let output = run(folder.path(), &[argument]);
        assert!(
            !output.status.success() && String::from_utf8(output.stderr).unwrap().contains(expected),
            "{argument}"
        );
    }
}
