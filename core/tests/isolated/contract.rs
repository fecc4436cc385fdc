//! The event contract, and values passing through untouched.

use std::collections::{BTreeMap, HashMap};

use serde_json::json;
use spanbus::testing::capture;
use spanbus::*;

use crate::{ok, seen, test, tree};

#[test]
fn events_have_the_contracts_fields_and_no_others() {
    let (_, captured) = capture(|| {
        run_with_context(context! { "userId" => "u1" }, || {
            trace_operation("outer", payload! { "a" => 1 }, || {
                emit("point", payload! {});
                record(payload! { "b" => true });
                trace_operation("inner", payload! {}, || "x".parse::<u8>())
            })
        })
    });
    let events: Vec<_> = captured.events().iter().map(|event| serde_json::to_value(event).unwrap()).collect();
    let keys = |index: usize| {
        events[index]
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect::<std::collections::BTreeSet<_>>()
            .into_iter()
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(keys(0), "context name payload source spanId timestamp traceId type");
    assert_eq!(keys(1), "context name source spanId timestamp traceId type");
    assert_eq!(
        keys(3),
        "context durationMs error name outcome parentSpanId source spanId timestamp traceId type"
    );
    assert_eq!(
        events[3]["error"],
        json!({ "name": "ParseIntError", "message": "invalid digit found in string" })
    );
    assert_eq!(events[3]["parentSpanId"], events[0]["spanId"]);
    assert_eq!(events[4]["payload"], json!({ "a": 1, "b": true }));
    let millis = |index: usize, key: &str| events[index][key].as_f64().unwrap();
    assert!((1e12..1e13).contains(&millis(0, "timestamp")));
    assert!((millis(4, "timestamp") - millis(0, "timestamp") - millis(4, "durationMs")).abs() < 0.001);
}

#[test]
fn every_event_reads_back_equal() {
    let (_, captured) = capture(|| {
        let remote = Context::current().with_traceparent(crate::w3c::VALID, Some("a=1")).unwrap();
        let fields =
            payload! { "prompt" => "hi", "n" => u64::MAX, "f" => 0.5, "deep" => json!({ "a": [null, -1] }) };
        let span = Operation::new("漢")
            .parent(remote.clone())
            .link(&remote)
            .kind(SpanKind::Server)
            .payload(fields)
            .start();
        span.context().emit("point", json!({ "type": "string", "length": 3 }));
        span.fail("no");
    });
    assert_eq!(captured.span("漢").links().len(), 1);
    for event in captured.events() {
        assert_eq!(
            &serde_json::from_str::<OwnedEvent>(&serde_json::to_string(event).unwrap()).unwrap(),
            event
        );
    }
}

#[test]
fn values_and_errors_pass_through_untouched() {
    let boxed = Box::new(std::io::Error::other("no"));
    let address = &raw const *boxed;
    let (result, _) = capture(|| trace_operation("op", payload! {}, || Err::<(), _>(boxed)));
    assert_eq!(&raw const *result.unwrap_err(), address);
    assert_eq!(capture(|| trace_operation("op", payload! {}, || ok(3))).0, Ok(3));
}

#[test]
fn errors_are_named_after_their_type() {
    #[derive(Debug)]
    struct Wrapped<T>(T);
    impl<T> std::fmt::Display for Wrapped<T> {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("wrapped")
        }
    }
    let boxed: Box<dyn std::error::Error + Send + Sync> = "x".into();
    assert_eq!(ErrorInfo::of(&Wrapped(String::new())).name(), "Wrapped");
    assert_eq!(ErrorInfo::of(&Box::new(Wrapped(1))).name(), "Wrapped");
    assert_eq!(ErrorInfo::of(&boxed).name(), "Error");
    assert_eq!(ErrorInfo::of(&"x").name(), "str");
}

#[test]
fn payload_takes_every_plain_kind_of_value() {
    #[derive(serde::Serialize)]
    enum Shape {
        Dot,
        Line(u8, u8),
        Box { side: f32 },
    }
    let key = String::from("dynamic");
    let fields = seen(|| {
        payload! {
            "text" => String::from("s"), "none" => None::<u8>, "some" => Some(-1), "list" => vec![Some(1), None],
            "map" => BTreeMap::from([(1, "one")]), "nested" => payload! { "prompt" => "abc" }, "nan" => f64::NAN,
            "big" => u128::MAX, "shown" => format_args!("{}-{}", 1, key), &key => 'c',
            "shapes" => Serde([Shape::Dot, Shape::Line(1, 2), Shape::Box { side: 0.7 }]),
        }
    });
    let expected = json!({
        "text": "s", "some": -1, "list": [1, null], "map": { "1": "one" }, "nan": "NaN", "big": u128::MAX.to_string(),
        "nested": { "prompt": { "type": "string", "length": 3 } }, "shown": "1-dynamic", "dynamic": "c",
        "shapes": ["Dot", { "Line": [1, 2] }, { "Box": { "side": 0.7 } }],
    });
    assert_eq!(fields, expected);
}

#[test]
fn json_and_maps_stand_in_for_the_macros() {
    let shown = tree(|| {
        run_with_context(HashMap::from([("password", "p")]), || {
            trace_operation("op", json!({ "a": 1, "gone": null }), || {
                record(BTreeMap::from([("b", 2)]));
                ok(())
            })
            .unwrap();
        });
    });
    assert_eq!(shown, "op a=1 b=2 @password=\"[masked]\"\n");
}

#[test]
fn the_last_recorded_value_wins() {
    let shown = tree(|| {
        Operation::new("op").payload(payload! { "a" => 1, "b" => 1 }).run(|| {
            record(payload! { "a" => 2 });
            record(payload! { "a" => 3, "b" => None::<u8> });
        });
        record(payload! { "outside" => 1 });
    });
    assert_eq!(shown, "op a=3 b=1\n");
}

#[test]
fn trace_ids_are_uuids_and_back() {
    let id = capture(|| Operation::new("op").run(|| Context::current().trace_id())).0.unwrap();
    let uuid = uuid::Uuid::from(id);
    assert_eq!(uuid.simple().to_string(), id.to_string());
    assert_eq!(TraceId::try_from(uuid), Ok(id));
    assert!(TraceId::try_from(uuid::Uuid::nil()).is_err());
}

#[test]
fn ids_do_not_repeat_and_use_all_their_bits() {
    let (_, captured) = capture(|| (0..4000).for_each(|_| Operation::new("op").run(|| ())));
    let ids: std::collections::HashSet<_> = captured.spans().map(|span| span.trace_id().get()).collect();
    assert_eq!(ids.len(), 4000);
    for bit in 0..128 {
        assert!((1700..2300).contains(&ids.iter().filter(|id| *id >> bit & 1 == 1).count()), "bit {bit}");
    }
}
