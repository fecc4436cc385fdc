use std::fs::{self, File};
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::SystemTime;

use serde_json::json;

use crate::events::*;
use crate::folder::{Folder, LOG, Run, Running, wait_for};

const CLOCK: &str = "00:00:00.000  ";

/// Each line of a tree, from its clock time to its bar.
fn outline(run: &Run) -> Vec<&str> {
    run.out.lines().filter_map(|line| Some(line.split_once('█')?.0[CLOCK.len()..].trim_end())).collect()
}

/// Starts `command` with both its streams going to the file `printed`.
fn start(folder: &Folder, command: &mut Command) -> Running {
    let printed = File::create(folder.path("printed")).unwrap();
    Running(command.stderr(printed.try_clone().unwrap()).stdout(printed).spawn().unwrap())
}

fn wait_until_printed(folder: &Folder, words: &str) {
    wait_for(|| folder.read("printed").contains(words).then_some(()));
}

fn line_of(trace: u64, name: &str) -> String {
    lines(&[span(trace, 1, json!({ "name": name }))])
}

#[test]
fn a_trace_is_printed_as_the_console_sink_prints_it() {
    // The console prints a point event at once if its span is not open, and `tree` puts it in its place.
    let log = stored_log();
    let spans: String =
        log.split_inclusive('\n').filter(|line| !line.contains(r#""type":"event""#)).collect();
    let folder = Folder::empty().with(LOG, spans).with_backends("{ type: console, stream: stderr }");
    let tree = folder.run("tree --width 134 events.jsonl");
    tree.prints("✗ panic: boom").prints("3 µs cancelled");
    let sent = folder.run("send events.jsonl");
    for line in tree.out.trim_end().lines().skip(1) {
        sent.notes(&line[CLOCK.len()..]);
    }
}

#[test]
fn a_score_that_comes_after_its_span_is_under_it() {
    let run = Folder::empty().with(LOG, stored_log()).run("tree events.jsonl");
    let rows: Vec<&str> = run.out.lines().skip_while(|line| !line.contains("chat m")).collect();
    assert!(
        rows[1][CLOCK.len()..].starts_with("│ · gen_ai.evaluation.result")
            && rows[1].ends_with("bias 0.25 pass")
    );
}

#[test]
fn logs_of_two_processes_make_one_tree() {
    let [client, server] = logs_of_two_processes();
    let run = Folder::empty().with("client", client).with("server", server).run("tree server client");
    assert_eq!(outline(&run), ["request", "└ handle", "  └ query"]);
}

#[test]
fn a_child_whose_clock_is_behind_is_still_under_its_parent() {
    let folder = Folder::with_log(&[timed("child", 2, 1, 50, 60), timed("parent", 1, 0, 100, 200)]);
    assert_eq!(outline(&folder.run("tree events.jsonl")), ["parent", "└ child"]);
}

#[test]
fn each_span_is_printed_once_though_repeated_out_of_order_or_in_a_ring() {
    let one = timed("one", 1, 2, 10, 50);
    let folder = Folder::with_log(&[one.clone(), timed("other", 2, 1, 20, 30), one.clone(), start_of(&one)]);
    let run = folder.run("tree events.jsonl");
    assert_eq!(outline(&run), ["one", "└ other"]);
    run.never_shows("unfinished");
}

#[test]
fn a_span_that_never_closed_is_shown_as_unfinished() {
    let folder = Folder::with_log(&[start_of(&timed("root", 1, 0, 0, 99)), timed("child", 2, 1, 10, 20)]);
    folder.run("tree events.jsonl").prints("20.0 ms unfinished 00:00:00.010 └ child");
}

#[test]
fn the_heading_counts_tokens_and_cost_once() {
    let run = Folder::with_log(&calls_reported_twice()).run("tree events.jsonl");
    run.prints(&format!("trace {} tokens=27→4 $0.7500", trace_id(1)));
}

#[test]
fn filters_keep_whole_traces_that_pass_them_all() {
    let folder = Folder::with_log(&[
        span(0xa1 << 56, 1, json!({ "name": "quick", "context": { "userId": "ada", "tier": 2 } })),
        span(2, 1, json!({ "name": "slow", "durationMs": 900, "context": { "userId": "bo" } })),
        changed(failed_span(2, 2), json!({ "name": "chat m1", "parentSpanId": span_id(1) })),
    ]);
    let (first, second) = (&["quick"][..], &["slow", "└ chat m1"][..]);
    for (filters, kept) in [
        ("--trace 0000000000000000A1", first),
        ("--name chat*", second),
        ("--context userId=ada --context tier=2", first),
        ("--failed", second),
        ("--min-duration 0.5s", second),
        ("--max-duration 10ms", first),
        ("--failed --context userId=ada", &[]),
        ("--name chat", &[]),
    ] {
        assert_eq!(outline(&folder.run(&format!("tree {filters} {LOG}"))), kept, "{filters}");
    }
}

#[test]
fn a_pipe_gets_colour_only_if_it_is_asked_for() {
    let folder = Folder::with_log(&[failed_span(1, 1)]);
    folder.run("tree events.jsonl").prints("gone").never_shows("\u{1b}");
    folder.run("tree --color always events.jsonl").prints("\u{1b}[");
}

#[test]
fn follow_prints_new_traces_through_a_half_written_line_and_a_rotation() {
    let second = line_of(2, "second");
    let (half, rest) = second.split_at(30);
    let folder = Folder::empty().with(LOG, line_of(1, "first") + half);
    let _tree = start(&folder, &mut folder.command("tree --follow events.jsonl"));
    wait_until_printed(&folder, "first");

    folder.append(rest);
    fs::rename(folder.path(LOG), folder.path("events.jsonl.1")).unwrap();
    folder.append(&line_of(3, "third"));
    wait_until_printed(&folder, "third");
    let printed = folder.read("printed");
    assert!(printed.contains("second") && !printed.contains("torn"), "{printed}");
}

#[test]
fn follow_names_a_last_line_that_was_torn_long_ago() {
    let folder = Folder::empty().with(LOG, line_of(1, "whole") + &line_of(2, "torn")[..30]);
    let log = File::options().write(true).open(folder.path(LOG)).unwrap();
    log.set_modified(SystemTime::UNIX_EPOCH).unwrap();
    let _tree = start(&folder, &mut folder.command("tree --follow events.jsonl"));
    wait_until_printed(&folder, "events.jsonl:2: it is torn");
}

#[test]
fn a_trace_from_a_pipe_does_not_wait_for_the_pipe_to_close() {
    let folder = Folder::empty();
    let mut tree = start(&folder, folder.command("tree -").stdin(Stdio::piped()));
    tree.0.stdin.as_ref().unwrap().write_all(line_of(1, "early").as_bytes()).unwrap();
    wait_until_printed(&folder, "early");
    assert!(tree.0.wait().unwrap().success());
}

/// A job that started at 0 and never closed, a request that closed, and the log's end ten minutes on.
fn log_with_a_stuck_job() -> Folder {
    let stuck = start_of(&span(1, 1, json!({ "name": "stuck" })));
    let quick = span(2, 1, json!({ "name": "quick", "timestamp": 600_990 }));
    Folder::with_log(&[stuck, start_of(&quick), quick.clone(), start_of(&quick)])
}

#[test]
fn an_open_spans_age_counts_as_its_duration() {
    let folder = log_with_a_stuck_job();
    for filter in ["--min-duration 5m", "--unfinished", "--unfinished --max-duration 11m"] {
        let run = folder.run(&format!("tree {filter} events.jsonl"));
        assert_eq!(outline(&run), ["stuck"], "{filter}");
        run.prints("600 s unfinished");
    }
    assert_eq!(outline(&folder.run("tree --max-duration 5m events.jsonl")), ["quick"]);

    folder.run("view --min-duration 5m -o page.html events.jsonl");
    let page = folder.read("page.html");
    assert!(page.contains(r#""name":"stuck""#) && !page.contains(r#""name":"quick""#));
    assert!(page.contains(r#""latest":600990.0"#));
}

#[test]
fn a_link_is_a_line_under_its_span() {
    let links = json!({ "links": [{ "traceId": trace_id(7), "spanId": span_id(8) }] });
    let run = Folder::with_log(&[span(1, 1, links)]).run("tree events.jsonl");
    run.prints(&format!("→ trace {} span {}", trace_id(7), span_id(8)));
}
