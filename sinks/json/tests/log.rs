//! Writing, reading and replaying logs.

use std::io::{self, Write};
use std::sync::Mutex;
use std::time::Duration;

use spanbus::testing::{Captured, capture};
use spanbus::{Event, Operation, OwnedEvent, Subscriber, emit, payload};
use spanbus_json::{JsonSink, Reader, Sink, replay};
use spanbus_loopback::generated;
use spanbus_sink::conformance::{self, Memory};

const LONG: Duration = Duration::from_secs(60);

fn events() -> Vec<OwnedEvent> {
    let inner =
        || Operation::new("middle").run(|| (emit("point", payload! {}), Operation::new("leaf").run(|| ())));
    capture(|| {
        Operation::new("root").payload(payload! { "text" => "漢🦀\r\n", "ratio" => 0.1 + 0.2 }).run(inner)
    })
    .1
    .events()
    .to_vec()
}

fn write(sink: Sink, events: &[OwnedEvent]) {
    events.iter().for_each(|event| sink.on_event(event));
}

fn log_of(events: &[OwnedEvent]) -> String {
    let memory = Memory::default();
    write(JsonSink::writer(memory.clone()).build(), events);
    memory.text()
}

fn read(reader: Reader<'_>) -> (Vec<OwnedEvent>, Vec<String>) {
    let mut errors = Vec::new();
    (reader.filter_map(|line| line.map_err(|error| errors.push(error.to_string())).ok()).collect(), errors)
}

#[test]
fn the_sink_conforms() {
    conformance::check(|| {
        let memory = Memory::default();
        (JsonSink::writer(memory.clone()).build(), move || memory.text())
    });
}

#[test]
fn each_line_is_what_serde_makes_of_the_event() {
    let generated = generated::seeds(300).flat_map(generated::events);
    let events: Vec<_> = events().into_iter().chain(generated).collect();
    let log = log_of(&events);
    // Traces may pass each other on the way to the worker.
    let mut lines: Vec<_> = log.split_terminator('\n').collect();
    let mut expected: Vec<_> = events.iter().map(|event| serde_json::to_string(event).unwrap()).collect();
    lines.sort_unstable();
    expected.sort_unstable();
    assert_eq!(lines.len(), expected.len());
    for (line, expected) in lines.iter().zip(&expected) {
        assert_eq!(line, expected);
    }
}

#[test]
fn files_as_people_save_them_read_like_clean_ones() {
    let events = events();
    let log = log_of(&events);
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let marked = format!("\u{feff}{}", log.replace('\n', "\r\n"));
    let forms = [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        log.replace('\n', "\r").into(),
        log.replace('\n', " \n\n\t\n\u{feff}").into(),
        log.trim_end().into(),
        log.replace(
            "{\"type\":\"end\"",
            "{\"later\":{\"a\":[1]},\"kind\":\"later\",\"links\":null,\"type\":\"END\"",
        )
        .into(),
    ];
    for (index, form) in forms.iter().enumerate() {
        assert_eq!(read(Reader::new(&form[..]).unwrap()), (events.clone(), vec![]), "form {index}");
    }
    for unmarked in [utf16(&log, u16::to_le_bytes), utf16(&log, u16::to_be_bytes)] {
        let (events, errors) = read(Reader::new(&unmarked[..]).unwrap());
        assert!(events.is_empty() && errors[0].ends_with("save the log as UTF-8"), "{errors:?}");
    }
}

#[test]
fn bad_lines_are_reported_by_number_and_reading_goes_on() {
    let events = events();
    let good = log_of(&events[..1]);
    let bad = [
        &good[..40],
        "[1]",
        "nonsense",
        &good.replace("\"name\"", "\"nom\""),
        &good.replace("\"traceId\":\"", "\"traceId\":\"z"),
        &format!("{{\"payload\":{{\"deep\":{}", "[".repeat(500)),
        &"x".repeat(2000),
        r#"{"payload":1.5}"#,
    ];
    let mut log = format!("\r\n{}\r\n", bad.map(str::trim_end).join("\r\n")).into_bytes();
    log.extend(b"\"caf\xe9\"\n".iter().chain(good.as_bytes()));
    let (read, errors) = read(Reader::new(&log[..]).unwrap().max_line_bytes(1000));
    assert_eq!(read, events[..1]);
    let expected = [
        "line 2: it is torn: the JSON stops before its end",
        "line 3: an event is a JSON object",
        "line 4: expected ident at column 2",
        "line 5: `name` is missing",
        "line 6: `traceId` is not 32 hex digits, not all zero at column 75",
        "line 7: recursion limit exceeded at column 145",
        "line 8: it has 2000 bytes, over the limit of 1000",
        "line 9: invalid type: floating point `1.5`, expected `payload` to be an object at column 14",
        "line 10: byte 5 is not UTF-8; save the log as UTF-8",
    ];
    assert_eq!(errors, expected);
}

#[test]
fn appending_after_a_tear_at_any_byte_spoils_nothing_more() {
    let (folder, events) = (tempfile::tempdir().unwrap(), events());
    let (path, line) = (folder.path().join("new/events.jsonl"), log_of(&events[..1]));
    drop(JsonSink::file(&path).unwrap());
    for kept in 1..line.len() - 1 {
        std::fs::write(&path, &line.as_bytes()[..kept]).unwrap();
        write(JsonSink::file(&path).unwrap().build(), &events);
        let (read, errors) = read(Reader::open(&path).unwrap());
        assert_eq!((&read, errors.len()), (&events, 1));
        assert!(errors[0].starts_with("line 1: it is torn"), "{}", errors[0]);
    }
}

#[test]
fn a_utf16_log_is_not_appended_to() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, b"\xff\xfe{\0").unwrap();
    assert!(JsonSink::file(&file).unwrap_err().to_string().contains("the log is UTF-16"));
}

#[test]
fn a_disk_that_fills_at_any_byte_is_counted_truly_and_recovered_from() {
    struct Disk(Memory, Option<usize>);
    impl Write for Disk {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            let room = self.1.unwrap_or(usize::MAX).min(bytes.len());
            self.1 = self.1.filter(|left| *left > 0).map(|left| left - room);
            if room == 0 { Err(io::ErrorKind::StorageFull.into()) } else { self.0.write(&bytes[..room]) }
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    spanbus::configure(spanbus::Config::new().diagnostics(|_| ()));
    let events = events();
    for room in 0..log_of(&events[..3]).len() {
        let memory = Memory::default();
        let sink = JsonSink::writer(Disk(memory.clone(), Some(room)))
            .options(|options| options.batch_delay(LONG).worker_thread(false))
            .build();
        for _ in 0..2 {
            events.iter().for_each(|event| sink.on_event(event));
            assert!(sink.flush(LONG).wait(LONG));
        }
        let (report, (read, _)) =
            (sink.report().unwrap(), read(Reader::new(memory.text().as_bytes()).unwrap()));
        assert_eq!(
            (report.delivered, report.delivered + report.failed),
            (read.len() as u64, 14),
            "room {room}"
        );
        assert!(read.ends_with(&events));
    }
}

#[test]
fn damage_to_one_line_never_reaches_the_others() {
    let (events, mut random) = (events(), fastrand::Rng::with_seed(1));
    let (first, rest) = (log_of(&events[..1]), log_of(&events[1..]));
    for _ in spanbus_loopback::generated::seeds(2000) {
        let mut log = format!("\n\n{first}{rest}").into_bytes();
        (0..random.usize(1..4)).for_each(|_| log[random.usize(2..first.len())] = random.u8(..));
        assert!(read(Reader::new(&log[..]).unwrap()).0.ends_with(&events[1..]));
    }
}

#[test]
fn replay_goes_through_the_subscribers_filter() {
    #[derive(Default)]
    struct NoMiddle(Mutex<Vec<OwnedEvent>>);
    impl Subscriber for NoMiddle {
        fn on_event(&self, event: &Event<'_>) {
            self.0.lock().unwrap().push(event.to_owned());
        }
        fn enabled(&self, name: &str) -> bool {
            name != "middle"
        }
    }
    let (log, subscriber) = (format!("torn\n{}", log_of(&events())), NoMiddle::default());
    let replayed = replay(Reader::new(log.as_bytes()).unwrap(), &subscriber);
    assert_eq!((replayed.events, replayed.bad_lines, replayed.errors[0].line()), (5, 1, 1));
    assert!(Captured::from(subscriber.0.into_inner().unwrap()).tree().ends_with("\n  · point\n  leaf\n"));
}

#[test]
fn replay_of_a_log_gives_the_same_log() {
    let (log, memory) = (log_of(&events()).repeat(3000), Memory::default());
    replay(Reader::new(log.as_bytes()).unwrap(), &JsonSink::writer(memory.clone()).build());
    assert!(memory.text() == log);
}

#[test]
fn a_log_saved_as_one_array_or_with_indentation_reads_like_lines() {
    let events: Vec<_> = generated::seeds(30).flat_map(generated::events).collect();
    let forms = [
        serde_json::to_string(&events).unwrap(),
        format!("\u{feff}\r\n{}", serde_json::to_string_pretty(&events).unwrap().replace('\n', "\r\n")),
        events.iter().map(|event| serde_json::to_string_pretty(event).unwrap() + "\n").collect(),
    ];
    for form in forms {
        let (read, errors) = read(Reader::new(form.as_bytes()).unwrap());
        assert_eq!((read.len(), errors), (events.len(), Vec::new()));
        read.iter()
            .zip(&events)
            .for_each(|(read, event)| assert_eq!(serde_json::json!(read), serde_json::json!(event)));
    }
    assert_eq!(read(Reader::new(&b" [ ]\n"[..]).unwrap()), (Vec::new(), Vec::new()));
}

#[test]
fn a_bad_item_of_an_array_is_reported_by_its_line_and_other_text_makes_no_array() {
    let good = serde_json::to_string(&events()[0]).unwrap();
    let (whole, errors) =
        read(Reader::new(format!("[{good},\n7,\n{good},\n{}", &good[..30]).as_bytes()).unwrap());
    assert!(whole.len() == 2 && errors[0].starts_with("line 2: an event is a JSON object"), "{errors:?}");
    assert!(errors.len() == 2 && errors[1].starts_with("line 4: it is torn"), "{errors:?}");
    let (whole, errors) = read(Reader::new(format!("[INFO] {{ starting\n{good}\n").as_bytes()).unwrap());
    assert_eq!((whole.len(), errors.len()), (1, 1));
}

fn write_and_flush(sink: &Sink, events: &[OwnedEvent]) {
    events.iter().for_each(|event| sink.on_event(event));
    assert!(sink.flush(LONG).wait(LONG));
}

#[test]
fn a_log_that_is_renamed_deleted_or_emptied_goes_on_at_its_path() {
    let (folder, events) = (tempfile::tempdir().unwrap(), events());
    let (path, renamed) = (folder.path().join("logs/events.jsonl"), folder.path().join("old.jsonl"));
    let sink = JsonSink::file(&path).unwrap().build();
    write_and_flush(&sink, &events);
    let changes: [&dyn Fn() -> io::Result<()>; 4] = [
        &|| std::fs::rename(&path, &renamed),
        &|| std::fs::remove_file(&path).and_then(|()| std::fs::write(&path, "")),
        &|| std::fs::remove_dir_all(path.parent().unwrap()),
        &|| std::fs::write(&path, ""),
    ];
    for change in changes {
        change().unwrap();
        write_and_flush(&sink, &events);
        assert_eq!(std::fs::read_to_string(&path).unwrap(), log_of(&events));
    }
    assert_eq!(std::fs::read_to_string(&renamed).unwrap(), log_of(&events));
}

#[test]
fn rotation_keeps_the_newest_lines_whole_and_in_order_in_so_many_files() {
    let events: Vec<_> = capture(|| {
        Operation::new("root")
            .run(|| (0..200).for_each(|index| emit("point", payload! { "index" => index })));
    })
    .1
    .events()
    .to_vec();
    for (max_bytes, keep) in [(2000, 3), (2000, 0), (10, 2)] {
        let folder = tempfile::tempdir().unwrap();
        write(JsonSink::rotating_file(folder.path().join("log"), max_bytes, keep).unwrap().build(), &events);
        let names = (1..=keep).rev().map(|number| format!("log.{number}")).chain(["log".to_owned()]);
        let files: Vec<_> =
            names.map(|name| std::fs::read_to_string(folder.path().join(name)).unwrap()).collect();
        assert_eq!(folder.path().read_dir().unwrap().count(), keep + 1);
        assert!(files.iter().all(|file| file.starts_with('{') && file.ends_with("}\n")));
        assert!(files.iter().all(|file| file.len() as u64 <= max_bytes || file.lines().count() == 1));
        assert!(log_of(&events).ends_with(&files.concat()));
    }
}

#[test]
fn a_regular_file_loses_nothing_to_a_caller_that_outruns_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log");
    let sink = JsonSink::file(&path).unwrap().options(|options| options.queue_events(16)).build();
    let events = events();
    (0..1000).for_each(|_| events.iter().for_each(|event| sink.on_event(event)));
    assert!(sink.shutdown(LONG).wait(LONG));
    assert_eq!(std::fs::read_to_string(path).unwrap().lines().count(), 1000 * events.len());
}

#[cfg(unix)]
#[test]
fn a_new_log_is_private_and_each_file_after_it_keeps_its_mode() {
    use std::os::unix::fs::PermissionsExt;

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log");
    let modes = || -> std::collections::BTreeSet<_> {
        let files = std::fs::read_dir(&folder).unwrap();
        files.map(|file| file.unwrap().metadata().unwrap().permissions().mode() & 0o777).collect()
    };
    let rotating = || JsonSink::rotating_file(&path, 100, 2).unwrap();
    write(rotating().build(), &events());
    assert_eq!(modes(), [0o600].into());

    std::fs::set_permissions(&path, PermissionsExt::from_mode(0o664)).unwrap();
    write(rotating().build(), &events());
    assert_eq!(modes(), [0o664].into());

    write(rotating().mode(0o640).unwrap().build(), &events());
    assert_eq!(modes(), [0o640].into());
}

#[test]
fn a_whole_event_right_after_a_torn_one_is_read() {
    let events = events();
    let log = log_of(&events);
    for torn in 2..log.find('\n').unwrap() {
        let Some(torn) = log.get(..torn) else { continue };
        let joined = format!("{log}{torn}{log}");
        let (read, errors) = read(Reader::new(joined.as_bytes()).unwrap());
        assert_eq!((read.len(), errors.len()), (events.len() * 2, 1), "{torn}: {errors:?}");
    }
}
