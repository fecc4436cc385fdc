//! Guarantee 6, at the default limits.

use serde::ser::{Serialize, Serializer};
use serde_json::json;
use spanbus::testing::capture;
use spanbus::*;

use crate::{seen, test};

#[test]
fn long_text_and_names_are_cut_and_marked() {
    let long = "🦀".repeat(1 << 20);
    let (_, captured) =
        capture(|| trace_operation(long.clone(), payload! { "text" => long }, || Err::<(), _>(&long)));
    let event = &captured.events()[1];
    let cut = |bytes: usize| format!("{}…[cut]", "🦀".repeat(bytes / 4));
    assert_eq!(event.name(), cut(1024));
    assert_eq!(event.payload().get("text").unwrap().as_str().unwrap(), cut(256 << 10));
    assert_eq!(event.error().unwrap().message(), cut(256 << 10));
}

#[test]
fn endless_values_are_cut_and_marked() {
    struct Deep;
    struct Long;
    struct Wide;
    struct Bushy;
    impl Serialize for Deep {
        fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
            out.collect_seq([Deep])
        }
    }
    impl Serialize for Long {
        fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
            out.collect_seq(0u64..)
        }
    }
    impl Serialize for Wide {
        fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
            out.collect_map((0u64..).map(|key| (key, 0)))
        }
    }
    impl Serialize for Bushy {
        fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
            out.collect_seq(std::iter::repeat_with(|| Bushy))
        }
    }
    let fields = seen(
        || payload! { "deep" => Serde(Deep), "long" => Serde(Long), "wide" => Serde(Wide), "bushy" => Serde(Bushy) },
    );
    assert_eq!(fields["deep"].to_string(), format!("{}\"…[cut]\"{}", "[".repeat(32), "]".repeat(32)));
    assert_eq!(fields["long"].as_array().unwrap()[4095..], [json!(4095), json!("…[cut]")]);
    assert_eq!(
        (fields["wide"].as_object().unwrap().len(), &fields["wide"]["spanbus.cut"]),
        (257, &json!(true))
    );
    assert!(fields["bushy"].to_string().len() < 1 << 20);
}

#[test]
fn recording_without_end_keeps_the_first_fields() {
    let (_, captured) = capture(|| {
        Operation::new("op")
            .payload(payload! { "first" => 0 })
            .run(|| (0..2000).for_each(|index| record(payload! { index.to_string() => index })));
    });
    let fields = captured.span("op").payload();
    assert_eq!(fields.len(), 257);
    assert!(fields.get("first").is_some() && fields.get("spanbus.cut").is_some());
}

#[test]
fn point_events_past_the_limit_are_counted_and_none_is_dropped() {
    let (_, captured) =
        capture(|| Operation::new("op").run(|| (0..12_000).for_each(|_| emit("tick", payload! {}))));
    assert_eq!((captured.events().len(), captured.span("op").dropped_events()), (12_002, 0));
    assert!(stats().events_over_limit >= 2_000);
}
