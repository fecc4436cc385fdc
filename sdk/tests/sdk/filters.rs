//! Leaving names out: for all backends and for each, from each layer, and while running.

use spanbus::Operation;
use spanbus_sdk::Backend;

use crate::Case;

const TWO_LOGS: &str = "service: { name: a }
filter: -cache.*, cache.miss
backends:
  - { type: json, path: '${DIR}/first' }
  - { type: json, path: '${DIR}/second', filter: [-db, cache.get] }";

fn work() {
    let op = |name: &'static str, inside: &dyn Fn()| Operation::new(name).run(inside);
    op("root", &|| op("cache.get", &|| op("cache.miss", &|| op("db", &|| ()))));
}

/// The chain of spans in each of the two logs.
fn chains(case: &Case) -> [String; 2] {
    ["first", "second"]
        .map(|log| case.log(log).tree().replace("  ", ">").replace('\n', " ").trim().to_owned())
}

#[test]
fn a_backends_own_patterns_come_after_those_for_all() {
    let case = Case::new();
    let guard = case.builder(TWO_LOGS, &[]).init().unwrap();
    work();
    drop(guard);
    assert_eq!(chains(&case), ["root >cache.miss >>db", "root >cache.get >>cache.miss"]);
}

#[test]
fn variables_win_over_the_file_and_code_over_those() {
    let case = Case::new();
    let variables = [("SPANBUS_FILTER", "-root"), ("SPANBUS_JSON_FILTER", "-cache.*")];
    let guard = case.builder(TWO_LOGS, &variables).init().unwrap();
    work();
    drop(guard);
    assert_eq!(chains(&case), ["db", "cache.get >cache.miss"]);

    let first = Backend::of_type("json").set("filter", "root");
    let guard = case.builder(TWO_LOGS, &variables).filter("-*").backend(first).init().unwrap();
    work();
    drop(guard);
    assert_eq!(chains(&case), ["root", "cache.get"]);
}

#[test]
fn the_guard_changes_them_while_running_and_a_bad_change_changes_nothing() {
    let case = Case::new();
    let guard = case.builder(TWO_LOGS, &[]).init().unwrap();
    guard.set_filter("-*, db").unwrap();
    work();
    guard.set_backend_filter("JSON", "-db, root").unwrap();
    assert!(guard.set_filter("-").unwrap_err().to_string().starts_with("`filter` (set in code): pattern 1"));
    assert!(
        guard.set_backend_filter("otlp", "").unwrap_err().to_string().contains("no backend of this type")
    );
    work();
    drop(guard);
    assert_eq!(chains(&case), ["db root", "cache.get root"]);
}

#[test]
fn test_mode_keeps_to_the_filter_for_all() {
    let case = Case::new();
    let guard = case.builder(TWO_LOGS, &[]).test_mode(true).init().unwrap();
    work();
    assert_eq!(guard.captured().tree(), "root\n  cache.miss\n    db\n");
}

#[cfg(feature = "evals")]
#[test]
fn a_score_is_left_out_with_its_span_and_does_not_land_on_the_parent() {
    let case = Case::new();
    let builder = case.builder(TWO_LOGS, &[("SPANBUS_JSON_FILTER", "-chat *")]);
    let guard = builder.evaluators("Length").init().unwrap();
    let call =
        || spanbus_genai::LlmInvocation::new("m").operation().run(|| spanbus_genai::set_output("four"));
    Operation::new("root").run(call);
    drop(guard);
    assert_eq!(chains(&case).map(|chain| chain.contains("gen_ai.evaluation.result")), [false, true]);
}
