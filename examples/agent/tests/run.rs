//! The example, run as a user would.

use std::collections::BTreeSet;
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

#[test]
fn it_reads_the_folder_prints_both_traces_and_logs_the_whole_vocabulary() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("code")).unwrap();
    std::fs::write(folder.path().join("code/a.txt"), "PRIVATE error\nline two\n").unwrap();
    let output = run(folder.path(), &["--json", "log.jsonl", "code"]);
    let (printed, notes) =
        (String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap());
    assert!(output.status.success(), "{notes}");
    assert!(
        printed.contains("userId=ada") && printed.contains("userId=bo") && printed.matches('✗').count() == 1,
        "{printed}"
    );
    assert!(notes.contains("a.txt has 2 lines") && notes.contains("1 files mention error"), "{notes}");

    let log = folder.path().join("log.jsonl");
    assert!(!std::fs::read_to_string(&log).unwrap().contains("PRIVATE"));
    let names: BTreeSet<_> =
        spanbus_json::Reader::open(&log).unwrap().map(|event| event.unwrap().name().to_owned()).collect();
    let vocabulary = "agent.prompt agent.turn agent.tool_call agent.skill agent.prompt_template agent.compaction \
        agent.branch_navigation agent.session.append_entry session.read session.write ai.provider.request \
        agent.queue_update ai.provider.retry ai.provider.first_token ai.provider.usage";
    for name in vocabulary.split(' ') {
        assert!(names.contains(name), "{name}");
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
