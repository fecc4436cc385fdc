//! 0 is success, 1 is the answer no, and 2 is a command that could not run.

use serde_json::json;

use crate::events::{failed_span, span};
use crate::folder::{Folder, LOG, Run};

#[test]
fn a_log_that_cannot_be_read_is_2_with_the_cause_and_no_data() {
    let folder =
        Folder::with_log(&[span(1, 1, json!({}))]).with("notes.txt", "hello\n").with_backends("console");
    for command in ["tree", "stats", "send", "view --output -"] {
        for (logs, cause) in [
            ("events.jsonl missing.jsonl", "cannot read missing.jsonl"),
            (".", ". is a folder"),
            ("events.jsonl ./events.jsonl", "is given twice"),
            ("notes.txt", "found no spanbus event"),
        ] {
            assert_eq!(folder.run(&format!("{command} {logs}")).exits_with(2).notes(cause).out, "");
        }
    }
}

#[test]
fn a_bad_argument_is_2_and_says_what_would_do() {
    for (arguments, hint) in [
        ("stat log", "stats"),
        ("tree", "no LOG is named"),
        ("tree --min-duration 5 log", "as in 250ms"),
        ("tree --context ada log", "as in userId=u1"),
        ("tree --trace xyz log", "hex digits"),
        ("completions dos", "bash"),
    ] {
        assert_eq!(Folder::empty().run(arguments).exits_with(2).notes(hint).out, "");
    }
}

#[test]
fn filters_that_no_trace_passes_are_1() {
    let folder = Folder::with_log(&[span(1, 1, json!({}))]);
    for command in ["tree", "view --output page.html"] {
        folder.run(&format!("{command} --failed {LOG}")).exits_with(1).notes("no trace passes");
    }
    assert!(!folder.path("page.html").exists());
}

#[test]
fn an_empty_log_or_a_failed_span_is_no_failure_of_the_command() {
    for folder in [Folder::with_log(&[]), Folder::with_log(&[failed_span(1, 1)])] {
        for command in ["tree", "stats", "view --output -"] {
            folder.run(&format!("{command} {LOG}")).exits_with(0);
        }
    }
}

#[test]
fn a_bad_line_is_1_only_with_strict_and_the_totals_are_still_printed() {
    let folder = Folder::with_log(&[span(1, 1, json!({})), json!("foreign")]);
    folder.run("stats events.jsonl").exits_with(0);
    folder.run("stats --strict events.jsonl").exits_with(1).prints("1 trace, 1 span");
}

#[test]
fn a_closed_pipe_is_quiet_and_hides_no_verdict() {
    let folder = Folder::with_log(&[span(1, 1, json!({}))]);
    for (arguments, code) in [
        ("tree events.jsonl", 0),
        ("tree --follow events.jsonl", 0),
        ("stats events.jsonl", 0),
        ("view --output - events.jsonl", 0),
        ("completions bash", 0),
        ("doctor", 1),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(Run::of(folder.command(arguments).stdout(writer)).exits_with(code).err, "", "{arguments}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn output_that_cannot_be_written_is_2() {
    let folder = Folder::with_log(&[span(1, 1, json!({}))]);
    for arguments in ["tree events.jsonl", "stats events.jsonl", "doctor"] {
        let full = std::fs::File::create("/dev/full").unwrap();
        Run::of(folder.command(arguments).stdout(full)).exits_with(2).notes("cannot write");
    }
}

#[test]
fn a_wrong_file_among_logs_is_named() {
    let folder = Folder::with_log(&[span(1, 1, json!({}))]).with("notes.txt", "hello\nthere\n");
    let run = folder.run("stats --json events.jsonl notes.txt");
    assert_eq!(run.exits_with(0).notes("no spanbus event: notes.txt:1 begins `hello`").json()["badLines"], 2);
}

#[cfg(target_os = "linux")]
#[test]
fn running_out_of_memory_is_2_with_advice() {
    let folder = Folder::with_log(&[span(1, 1, json!({ "name": "x".repeat(40_000_000) }))]);
    let mut capped = std::process::Command::new("sh");
    capped.args(["-c", r#"ulimit -d 30000 && exec "$0" stats "$1""#, env!("CARGO_BIN_EXE_spanbus")]);
    Run::of(capped.arg(folder.path(LOG))).exits_with(2).notes("out of memory; give it fewer logs");
}
