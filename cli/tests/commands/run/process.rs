//! The child's streams, signals and exit code, and the log that is left.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;

use rustix::process::{Pid, Signal, WaitOptions, kill_process, kill_process_group, waitpid};

use super::*;
use crate::folder::{Run, wait_for};

fn shell(folder: &Folder, options: &str, script: &str) -> Command {
    let mut command = folder.command(&format!("run {options} -- /bin/sh -c"));
    command.arg(script).process_group(0);
    command
}

fn in_own_group(script: &str) -> (Recording, Pid) {
    let folder = Folder::empty();
    let command = shell(&folder, "--log events.jsonl", script);
    let recording = Recording::start(folder, command);
    let pid = Pid::from_child(&recording.process.0);
    (recording, pid)
}

#[test]
fn the_streams_and_the_exit_code_are_the_childs() {
    let folder = Folder::empty().with("input", "typed\n");
    let mut command = shell(&folder, "", "read line; echo $line; echo warned >&2; exit 7");
    let run = Run::of(command.stdin(std::fs::File::open(folder.path("input")).unwrap()));
    run.exits_with(7).notes("fixed in its code").notes("Bedrock").notes("0 calls");
    assert!(run.out == "typed\n" && run.err.starts_with("warned\n"), "{run:?}");
    folder.run("run -- no-such-program").exits_with(127).notes("cannot run no-such-program");
    folder.run("run ./input").exits_with(126);
    folder.run("run --upstream A=ftp://a -- /bin/sh").exits_with(2).notes("--upstream A");
    folder.run("tree").exits_with(0).prints("exit status: 7");
}

#[test]
fn a_command_with_no_log_reads_the_latest_run() {
    let folder = Folder::empty();
    folder.run("tree").exits_with(2).notes("spanbus run");
    Run::of(&mut shell(&folder, "", "exit 1 # private words")).exits_with(1);
    folder.run("diff").exits_with(2).notes("has 1 run");
    folder.run("tree --json").exits_with(0).never_shows("private");
    Run::of(&mut shell(&folder, "--capture", ": public words")).exits_with(0);

    folder.run("tree --json").exits_with(0).prints("public words");
    let diff = folder.run("diff --json").exits_with(0).json();
    assert_eq!([&diff["before"]["errors"], &diff["after"]["errors"]], [1, 0]);
    for command in ["stats", "cache", "check --max-failed 0", "view --output page.html"] {
        folder.run(command).exits_with(0);
    }
    assert_eq!(folder.read(".spanbus/runs/.gitignore"), "*\n");
    for log in std::fs::read_dir(folder.path(".spanbus/runs")).unwrap().map(|entry| entry.unwrap().path()) {
        assert!(log.ends_with(".gitignore") || log.metadata().unwrap().permissions().mode() & 0o777 == 0o600);
    }
}

#[test]
fn the_child_gets_each_signal_once_whether_it_is_sent_to_the_group_or_to_run() {
    let script =
        "trap 'echo INT' INT; trap 'echo USR1' USR1; trap 'exit 3' TERM; echo; while :; do read line; done";
    for send in [kill_process_group, kill_process] {
        let (mut recording, pid) = in_own_group(script);
        let (_input, mut out) =
            (recording.process.0.stdin.take(), recording.process.0.stdout.take().unwrap());
        send(pid, Signal::INT).unwrap();
        assert_eq!(read_through(&mut out, "\n"), "INT\n");
        // A second INT would be passed on before this.
        kill_process(pid, Signal::USR1).unwrap();
        assert_eq!(read_through(&mut out, "\n"), "USR1\n");
        kill_process(pid, Signal::TERM).unwrap();
        assert_eq!(rest_of(out), "");
        assert_eq!(recording.process.0.wait().unwrap().code(), Some(3));
    }
}

#[test]
fn run_ends_by_the_signal_that_ended_the_child_and_leaves_a_log_that_opens() {
    for (signal, is_for_child, ending) in [
        (Signal::INT, false, "cancelled"),
        (Signal::TERM, false, "cancelled"),
        (Signal::KILL, true, "error"),
        (Signal::KILL, false, "open"),
    ] {
        let (mut recording, run) = in_own_group("echo CHILD=$$; echo; read line");
        let child = Pid::from_raw(recording.variables["CHILD"].parse().unwrap()).unwrap();
        let _input = recording.process.0.stdin.take();
        kill_process(if is_for_child { child } else { run }, signal).unwrap();
        assert_eq!(recording.process.0.wait().unwrap().signal(), Some(signal.as_raw()));
        assert_eq!(recording.folder.run("tree --json events.jsonl").exits_with(0).json()["status"], ending);
        if cfg!(target_os = "linux") {
            assert_eq!(rest_of(recording.process.0.stdout.take().unwrap()), "", "the child has ended too");
        }
    }
}

#[test]
fn a_signal_that_is_ignored_stays_so_for_the_child() {
    let folder = Folder::empty();
    let script = r#"trap '' HUP; exec "$0" run -- /bin/sh -c 'kill -HUP $$ $PPID; echo survived'"#;
    let mut command = Command::new("/bin/sh");
    command.args(["-c", script, env!("CARGO_BIN_EXE_spanbus")]).current_dir(folder.path("")).env_clear();
    Run::of(&mut command).exits_with(0).prints("survived");
}

#[test]
fn the_viewer_follows_the_run_and_outlasts_it() {
    let mut recording = Recording::with(Folder::empty(), "--view", &[("BROWSER", "/usr/bin/true")]);
    let mut notes = recording.process.0.stderr.take().unwrap();
    let first = read_through(&mut notes, "\n");
    let (host, token) = first.trim().split_once("http://").unwrap().1.split_once("/?").unwrap();
    let shows = |words: &str| {
        let mut connection = TcpStream::connect(host).unwrap();
        write!(connection, "GET /api/changes?since=0&{token} HTTP/1.1\r\nHost: {host}\r\n\r\n").unwrap();
        rest_of(connection).contains(words).then_some(())
    };
    wait_for(|| shows(r#""status":"open""#));
    drop(recording.process.0.stdin.take());
    read_through(&mut notes, "Ctrl-C");
    wait_for(|| shows(r#""status":"ok""#));
    let status = wait_for(|| {
        kill_process(Pid::from_child(&recording.process.0), Signal::INT).unwrap();
        recording.process.0.try_wait().unwrap()
    });
    assert!(status.success());
}

#[test]
fn ctrl_c_loses_no_call_and_not_the_last_line() {
    let model = model();
    for _ in 0..8 {
        let folder = Folder::empty();
        let mut command = shell(&folder, "--log events.jsonl", "env; echo; read line");
        command.env("OPENAI_BASE_URL", model.url());
        let mut recording = Recording::start(folder, command);
        recording.ask("", &question(false));
        kill_process_group(Pid::from_child(&recording.process.0), Signal::INT).unwrap();
        let notes = rest_of(recording.process.0.stderr.take().unwrap());
        assert_eq!(Recorded { folder: recording.folder, notes }.notes("1 call").stats("")["calls"], 1);
    }
}

#[test]
fn a_child_that_suspends_itself_suspends_the_run() {
    let (mut recording, pid) = in_own_group("echo; kill -TSTP $$; exit 3");
    assert!(waitpid(Some(pid), WaitOptions::UNTRACED).unwrap().unwrap().1.stopped());
    kill_process(pid, Signal::CONT).unwrap();
    assert_eq!(recording.process.0.wait().unwrap().code(), Some(3));
}

#[test]
fn a_variable_in_a_dotenv_file_above_the_script_is_left_alone() {
    let folder = Folder::empty();
    std::fs::create_dir_all(folder.path("app/src")).unwrap();
    let folder = folder
        .with(
            "app/.env",
            "OPENAI_BASE_URL=http://localhost:1\nOTEL_EXPORTER_OTLP_ENDPOINT=http://localhost:2",
        )
        .with("app/src/main.sh", "echo \"[$OPENAI_BASE_URL$OTEL_EXPORTER_OTLP_ENDPOINT]\"");
    folder.run("run /bin/sh app/src/main.sh").exits_with(0).prints("[]").notes("left OPENAI_BASE_URL alone");
}

#[test]
fn no_route_outranks_the_address_in_a_programs_config() {
    let (model, folder) = (model(), Folder::empty());
    std::fs::create_dir_all(folder.path(".config/aichat")).unwrap();
    std::fs::create_dir_all(folder.path(".config/goose")).unwrap();
    for program in ["aichat", "goose"] {
        std::os::unix::fs::symlink("/bin/sh", folder.path(program)).unwrap();
    }
    let url = model.url();
    let clients = format!(
        "\u{feff}clients:\r\n- type: openai\r\n  api_base: {url}\r\n- {{ api_base: '{url}', name: my_gpu }}"
    );
    let folder = folder
        .with(".config/aichat/config.yaml", &clients)
        .with(".config/goose/config.yaml", "OLLAMA_HOST: gpu");
    let start = |folder: Folder, program: &str| {
        let mut command = folder.command(&format!("run --log {LOG} ./{program} -c"));
        command.arg("env; echo; read line; exit 0").env("HOME", folder.path(""));
        Recording::start(folder, command)
    };

    let recording = start(folder, "aichat");
    rest_of(recording.begin("OPENAI_API_BASE", "/chat/completions", "", question(false)));
    rest_of(recording.begin("MY_GPU_API_BASE", "/chat/completions", "", question(false)));
    let recorded = recording.end();
    recorded.notes("2 calls, 2000 tokens in");

    let recording = start(recorded.folder, "goose");
    assert!(["OLLAMA_HOST", "OPENAI_API_BASE"].iter().all(|name| !recording.variables.contains_key(*name)));
    recording.end().notes("left OLLAMA_HOST alone").notes("left OPENAI_API_BASE alone");
}

#[test]
fn the_childs_metrics_and_its_other_hosts_keep_their_way() {
    let collector = Server::new(|_, _| Answer::OK);
    let variables = [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", &*collector.url()),
        ("HTTPS_PROXY", &collector.url()),
        ("NO_PROXY", "a.test"),
    ];
    let recording = Recording::with(Folder::empty(), "--upstream OLLAMA_HOST=", &variables);
    let variables = &recording.variables;
    assert_eq!(variables["OTEL_EXPORTER_OTLP_METRICS_ENDPOINT"], collector.url() + "/v1/metrics");
    assert_eq!([&variables["NO_PROXY"], &variables["no_proxy"]], ["a.test,127.0.0.1"; 2]);
    assert!(variables["OPENAI_API_BASE"].ends_with("/v1") && !variables.contains_key("OLLAMA_HOST"));
}
