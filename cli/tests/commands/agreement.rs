//! Every command gives the same totals for a random log, in whatever order its events come and however often.

use serde_json::{Value, json};

use crate::events::*;
use crate::folder::Folder;

const FIGURES: [&str; 6] =
    ["inputTokens", "outputTokens", "cost", "callsWithoutCost", "callsWithoutUsage", "errors"];

fn random_log(random: &mut fastrand::Rng) -> Vec<Value> {
    let mut events = Vec::new();
    for trace in 1..=random.u64(1..6) {
        for id in 1..=random.choice([1, 3, 8, 40]).unwrap() {
            let payload = json!({
                "gen_ai.operation.name": random.choice([None, Some("chat"), Some("chat"), Some("execute_tool")]).unwrap(),
                "gen_ai.usage.input_tokens": random.choice([None, Some(5), Some(10)]).unwrap(),
                "gen_ai.usage.cost": random.choice([None, Some(0.25), Some(2.0)]).unwrap(),
            });
            let closing =
                if random.u8(..6) == 0 { failed_span(trace, id) } else { span(trace, id, json!({})) };
            let closing = changed(
                closing,
                json!({
                    "name": random.choice(["a", "b"]), "parentSpanId": (id > 1).then(|| span_id(random.u64(1..id))),
                    "timestamp": random.u64(1000..2000), "durationMs": random.u64(..1000), "payload": changed(payload, json!({})),
                }),
            );
            events.push(start_of(&closing));
            events.extend((random.u8(..6) != 0).then_some(closing));
        }
    }
    events
}

fn sum<'a>(parts: impl IntoIterator<Item = &'a Value>, figure: &str) -> f64 {
    parts.into_iter().filter_map(|part| part[figure].as_f64()).sum()
}

#[test]
fn stats_tree_diff_and_the_viewer_have_the_same_totals() {
    for seed in 0..25 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let mut events = random_log(random);
        let folder = Folder::empty().with("clean", lines(&events));
        events.extend_from_within(..random.usize(..events.len()));
        random.shuffle(&mut events);
        let folder = folder.with("mixed", lines(&events));

        let stats = folder.run("stats --json clean").json();
        assert_eq!(folder.run("stats --json mixed").json(), stats, "seed {seed}");
        let diff = folder.run("diff --json clean mixed").json();
        let tree: Vec<Value> =
            folder.run("tree --json mixed").out.lines().map(|line| line.parse().unwrap()).collect();
        let page = folder.run("view --output - mixed").out;
        let snapshot = &page[page.find(r#"{"changes":"#).unwrap()..];
        let view: Value = serde_json::Deserializer::from_str(snapshot).into_iter().next().unwrap().unwrap();
        let (rows, groups) = (
            view["changes"]["traces"].as_array().unwrap(),
            view["summary"]["operations"].as_array().unwrap(),
        );

        for figure in FIGURES {
            let in_view = if figure == "errors" { "failures" } else { figure };
            let totals =
                [sum([&diff["after"]], figure), sum(&tree, figure), sum(rows, in_view), sum(groups, in_view)];
            assert_eq!(totals, [stats[figure].as_f64().unwrap(); 4], "{figure}, seed {seed}");
        }
        for group in stats["groups"].as_array().unwrap() {
            let viewed = groups.iter().find(|viewed| viewed["name"] == group["key"]).unwrap();
            assert_eq!(
                [&viewed["count"], &viewed["p50"], &viewed["p95"]],
                [&group["count"], &group["p50Ms"], &group["p95Ms"]]
            );
        }
    }
}
