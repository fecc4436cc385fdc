//! `init` with the `tracing` feature. A global subscriber is set once, so each test has a process of its own.

use spanbus_loopback::Warnings;

use crate::Case;

/// Runs `test` in a new process, in which only the test of this name runs.
fn alone(name: &str, test: impl FnOnce()) {
    if std::env::var_os("SPANBUS_TEST_ALONE").is_some() {
        return test();
    }
    let mut again = std::process::Command::new(std::env::current_exe().unwrap());
    let output = again.arg(name).env("SPANBUS_TEST_ALONE", "1").output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(printed.contains("1 passed"), "{printed}");
}

fn heard(variables: &[(&str, &str)]) -> String {
    let case = Case::new();
    let guard = case.builder("test_mode: true", variables).init().unwrap();
    tracing::info_span!(target: "app", "info").in_scope(|| {
        drop(tracing::debug_span!(target: "app", "debug"));
        drop(tracing::info_span!(target: "noisy", "noise"));
        spanbus::Operation::new("ours").run(|| ());
    });
    guard.captured().tree()
}

#[test]
fn info_is_heard_by_default_and_a_second_guard_says_nothing() {
    alone("info_is_heard_by_default", || {
        spanbus::configure(spanbus::Config::new().diagnostics(|_| std::process::abort()));
        assert_eq!([heard(&[]), heard(&[])], ["info\n  noise\n  ours\n"; 2]);
    });
}

#[test]
fn rust_log_chooses_the_levels() {
    alone("rust_log_chooses", || {
        assert_eq!(heard(&[("RUST_LOG", "DEBUG, noisy=off")]), "info\n  debug\n  ours\n")
    });
}

#[test]
fn a_subscriber_that_is_there_already_stays_and_the_warning_says_what_to_add() {
    alone("there_already_stays", || {
        tracing::subscriber::set_global_default(tracing_subscriber::registry()).unwrap();
        let warnings = Warnings::listen();
        assert_eq!(heard(&[]), "ours\n");
        warnings.find(".with(spanbus_tracing::layer())");
    });
}

#[test]
fn a_bad_rust_log_fails_at_start_up() {
    alone("a_bad_rust_log", || {
        let error = Case::new().builder("test_mode: true", &[("RUST_LOG", "app=loud")]).init().unwrap_err();
        assert!(
            error.to_string().starts_with("`RUST_LOG` (environment variable): expected levels"),
            "{error}"
        );
    });
}

#[cfg(feature = "log")]
#[test]
fn the_records_of_log_are_heard_once_at_the_levels_of_rust_log() {
    alone("the_records_of_log", || {
        let case = Case::new();
        let guard = case.builder("test_mode: true", &[("RUST_LOG", "debug,noisy=off")]).init().unwrap();
        log::debug!(target: "app", "heard");
        log::trace!(target: "app", "too fine");
        log::error!(target: "noisy", "filtered out");
        assert_eq!(guard.captured().tree(), "· app message=\"heard\" level=\"DEBUG\"\n");
    });
}
