//! The `LOG` arguments, which every command reads in the same way.

use std::fs::File;
use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::{Value, json};

use crate::events::{HOSTILE, lines, span, stored_log};
use crate::folder::{Folder, LOG, Run};

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_log_reads_the_same_however_it_was_saved_from_a_file_or_standard_input() {
    let log = stored_log();
    let array = format!("[{}]", log.trim().replace('\n', ","));
    let utf16: Vec<u8> = format!("\u{feff}{log}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let (first_half, second_half) = log.as_bytes().split_at(log.len() / 2);
    let forms = [
        ("gzip", gzip(&log)),
        ("two gzip members", [gzip(first_half), gzip(second_half)].concat()),
        ("a mark and CRLF", format!("\u{feff}{}", log.replace('\n', "\r\n")).into()),
        ("no last line break", log.trim().into()),
        ("gzip of UTF-16", gzip(&utf16)),
        ("UTF-16", utf16),
        ("one array", array.into()),
        ("indented", log.replace(",\"", ",\n  \"").replace("{\"", "{\n  \"").into()),
        ("counts with a point", log.replace("input_tokens\":10", "input_tokens\":10.0").into()),
    ];

    for command in ["stats --json", "tree"] {
        let expected = Folder::empty().with(LOG, &log).run(&format!("{command} {LOG}"));
        expected.prints("chat m");
        for (form, bytes) in &forms {
            assert_ne!(bytes, log.as_bytes(), "{form}");
            let folder = Folder::empty().with("saved", bytes);
            let input = File::open(folder.path("saved")).unwrap();
            let piped = Run::of(folder.command(&format!("{command} -")).stdin(input));
            for run in [folder.run(&format!("{command} saved")), piped] {
                assert_eq!((run.code, &*run.out, &*run.err), (0, &*expected.out, ""), "{command}: {form}");
            }
        }
    }
}

#[test]
fn a_torn_line_is_named_and_other_output_is_counted_and_the_rest_is_read() {
    let [first, torn, last] = [1, 2, 3].map(|trace| span(trace, 1, json!({})).to_string());
    let log = format!("{first}\n{}\nINFO started\n{{\"level\":\"info\"}}\n{last}\n", &torn[..40]);
    let folder = Folder::empty().with(LOG, log).with_backends("{ type: json, path: copy.jsonl }");

    for (command, result) in [
        ("stats", "2 traces, 2 spans"),
        ("tree", "trace 00000000000000000000000000000003"),
        ("send", "json: 2 delivered"),
        ("view --output -", "\"badLines\":3"),
    ] {
        let run = folder.run(&format!("{command} {LOG}"));
        run.exits_with(0).prints(result).notes("passed over 2 lines of other output and 1 bad line");
        run.notes("events.jsonl:2: it is torn")
            .never_shows("events.jsonl:3: ")
            .never_shows("events.jsonl:4: ");
    }
}

#[test]
fn a_gzip_that_is_cut_short_gives_what_it_has_and_says_so() {
    let events: Vec<Value> = (1..=5000).map(|trace| span(trace, trace * 7919, json!({}))).collect();
    let whole = gzip(lines(&events));
    let run = Folder::empty().with("cut.gz", &whole[..whole.len() / 2]).run("stats --json cut.gz");

    let spans = run.exits_with(0).json()["spans"].as_u64().unwrap();
    assert!((2000..3000).contains(&spans), "{spans}");
    run.notes(&format!("cut.gz:{}: the rest cannot be read", spans + 1));
}

#[test]
fn many_bad_lines_are_all_counted_but_not_all_named() {
    let folder = Folder::with_log(&[span(1, 1, json!({}))]);
    folder.append(&"{\"type\":\n".repeat(1000));
    let run = folder.run("stats --json events.jsonl");
    assert_eq!(run.json()["badLines"], 1000);
    run.notes("events.jsonl:21: ").never_shows("events.jsonl:22: ").notes("passed over 1000 bad lines");
}

#[test]
fn text_from_a_log_does_nothing_to_the_terminal() {
    let event = json!({
        "type": "error", "outcome": "error", "name": HOSTILE, "context": { "userId": HOSTILE },
        "payload": { HOSTILE: HOSTILE }, "error": { "name": HOSTILE, "message": HOSTILE, "causes": [HOSTILE] },
    });
    let folder = Folder::with_log(&[span(1, 1, event), span(2, 1, json!({ "type": HOSTILE }))]);
    for command in ["tree", "stats", "stats --by user", "stats --by error", "stats --json", "tree --json"] {
        folder.run(&format!("{command} {LOG}")).exits_with(0).prints("[2J").is_inert();
    }
    assert_eq!(folder.run("stats --json events.jsonl").json()["groups"][0]["key"], HOSTILE);
    Run::of(folder.command("tree").arg(HOSTILE)).exits_with(2).notes("[2J").is_inert();
}
