//! W3C trace context and baggage in header maps. The core's tests have each header's own grammar.

use http::{HeaderMap, HeaderName, HeaderValue};
use spanbus::{Context, UserContext, context};
use spanbus_tower::Propagator;

const PARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

fn headers(pairs: &[(&str, &str)]) -> HeaderMap {
    pairs
        .iter()
        .map(|(name, value)| {
            (HeaderName::try_from(*name).unwrap(), HeaderValue::from_bytes(value.as_bytes()).unwrap())
        })
        .collect()
}

fn passed_on(pairs: &[(&str, &str)]) -> HeaderMap {
    let (propagator, mut out) = (Propagator::with_baggage(["userId", "plan", "password"]), HeaderMap::new());
    propagator.inject_for(Some("stock"), &propagator.extract(&headers(pairs)), &mut out);
    out
}

#[test]
fn names_are_in_any_case_and_several_tracestates_join_in_order() {
    let out = passed_on(&[
        ("TraceParent", PARENT),
        ("TRACESTATE", "b=2"),
        ("tracestate", ""),
        ("tracestate", "a=1"),
    ]);
    assert_eq!(out, headers(&[("traceparent", PARENT), ("tracestate", "b=2,a=1")]));
}

#[test]
fn a_bad_or_doubled_traceparent_takes_the_tracestate_with_it_and_never_the_reverse() {
    assert!(passed_on(&[("traceparent", PARENT), ("traceparent", PARENT), ("tracestate", "a=1")]).is_empty());
    assert!(passed_on(&[("traceparent", &PARENT[1..]), ("tracestate", "a=1")]).is_empty());
    assert_eq!(
        passed_on(&[("traceparent", PARENT), ("tracestate", "a=1"), ("tracestate", "é")]),
        headers(&[("traceparent", PARENT)])
    );
}

#[test]
fn injecting_replaces_stale_headers() {
    let mut out = headers(&[("traceparent", "old"), ("tracestate", "old=1"), ("baggage", "theirs=1")]);
    Context::default()
        .with_traceparent(PARENT, None)
        .unwrap()
        .with_user(context! { "userId" => "u" })
        .run(|| spanbus_tower::inject(&mut out));
    assert_eq!(out, headers(&[("traceparent", PARENT), ("baggage", "theirs=1")]));
}

#[test]
fn only_allowed_baggage_crosses_and_it_passes_the_privacy_pass() {
    let out = passed_on(&[
        ("baggage", "role=admin, userId = a%20b;note=x ,broken,é"),
        ("baggage", "plan=pro,password=p"),
    ]);
    assert_eq!(out, headers(&[("baggage", "userId=a%20b,plan=pro,password=%5Bmasked%5D")]));
}

#[test]
fn baggage_past_its_limits_is_left_out_whole() {
    assert_eq!(
        passed_on(&[("baggage", &format!("plan=pro,userId={}", "x".repeat(9000)))]),
        headers(&[("baggage", "plan=pro")])
    );
    assert!(passed_on(&[("baggage", &format!("{}plan=pro", "k=v,".repeat(64)))]).is_empty());
}

#[test]
fn any_value_survives_as_baggage_and_any_header_gives_only_allowed_keys() {
    let (mut random, pieces) = (
        fastrand::Rng::with_seed(11),
        ["k", "=", ",", ";", "%", "%2", " ", "\t", "漢", "\"", "+", "k=", "z=1"],
    );
    let propagator = Propagator::with_baggage(["k"]);
    for _ in 0..3000 {
        let text: String = (0..random.usize(..8)).map(|_| pieces[random.usize(..pieces.len())]).collect();
        let (mut user, mut out, value) = (UserContext::new(), HeaderMap::new(), format!("{text}\r\n"));
        user.insert("k", &value);
        propagator.inject(&Context::default().with_user(user), &mut out);
        assert_eq!(propagator.extract(&out).user().get("k").unwrap().as_str(), Some(&*value));
        assert!(
            propagator
                .extract(&headers(&[("baggage", &text)]))
                .user()
                .iter()
                .all(|(key, _)| key.as_str() == "k")
        );
    }
}

const SENTRY_TRACE: &str = "0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331";

#[test]
fn a_trace_from_a_sentry_sdk_goes_on_with_its_decision_and_its_baggage() {
    for (given, flags, decided) in [("-1", "01", "-1"), ("-0", "00", "-0"), ("", "01", "-1")] {
        let out = passed_on(&[
            ("Sentry-Trace", &format!(" {}{given} ", SENTRY_TRACE.to_uppercase())),
            ("baggage", "other=1, sentry-release=web%401,plan=pro"),
        ]);
        let expected = headers(&[
            ("traceparent", &format!("00-{SENTRY_TRACE}-{flags}")),
            ("sentry-trace", &format!("{SENTRY_TRACE}{decided}")),
            ("baggage", "plan=pro,sentry-release=web%401"),
        ]);
        assert_eq!(out, expected);
    }
}

#[test]
fn traceparent_wins_and_a_bad_sentry_trace_takes_its_baggage_with_it() {
    let other = format!("{}-{}-1", "1".repeat(32), "2".repeat(16));
    assert_eq!(passed_on(&[("traceparent", PARENT), ("sentry-trace", &other)])["traceparent"], PARENT);
    for bad in ["", "1", &SENTRY_TRACE[1..], &format!("{SENTRY_TRACE}-2"), &other.replace('1', "0")] {
        assert!(passed_on(&[("sentry-trace", bad), ("baggage", "sentry-release=1")]).is_empty(), "{bad}");
    }
}

#[test]
fn a_stale_sentry_trace_is_replaced_and_its_baggage_goes() {
    let mut out = headers(&[("sentry-trace", "old"), ("baggage", "sentry-trace_id=old,theirs=1")]);
    Propagator::new().inject(&Context::default().with_traceparent(PARENT, None).unwrap(), &mut out);
    let sentry_trace = format!("{SENTRY_TRACE}-1");
    assert_eq!(
        out,
        headers(&[("traceparent", PARENT), ("sentry-trace", &sentry_trace), ("baggage", "theirs=1")])
    );
}

#[test]
fn a_callers_baggage_goes_on_only_to_private_and_listed_hosts() {
    let propagator =
        Propagator::with_baggage(["userId", "plan"]).baggage_hosts(["Pay.example", "*.shop.example"]);
    let from_caller = headers(&[("traceparent", PARENT), ("baggage", "sentry-user_id=7,userId=ada")]);
    let context = propagator.extract(&from_caller).with_user(context! { "plan" => "pro" });
    let sent_to = |host: &str| {
        let mut out = HeaderMap::new();
        propagator.inject_for(Some(host).filter(|host| !host.is_empty()), &context, &mut out);
        assert_eq!(out["traceparent"], PARENT);
        out["baggage"].to_str().unwrap().to_owned()
    };
    let trusted = "stock localhost 127.0.0.1 10.1.2.3 172.16.0.1 192.168.0.9 100.64.0.1 [::1] [fd00::1] \
                   [::ffff:10.0.0.1] stock.shop.svc.cluster.local db.INTERNAL. pay.example eu.api.shop.example";
    for host in trusted.split_whitespace() {
        assert_eq!(sent_to(host), "userId=ada,plan=pro,sentry-user_id=7", "{host}");
    }
    let others = "api.example.org 203.0.113.7 172.32.0.1 [2001:db8::1] 3405803783 localhost.example.org \
                  10.0.0.1.example.org notpay.example a.pay.example shop.example workshop.example";
    for host in others.split_whitespace().chain([""]) {
        assert_eq!(sent_to(host), "plan=pro", "{host}");
    }
}

#[test]
fn a_trace_of_another_sentry_organization_is_not_continued() {
    spanbus::internal::organization::set("1".into());
    let is_continued = |baggage: &str| {
        let given = headers(&[("sentry-trace", SENTRY_TRACE), ("baggage", baggage)]);
        Propagator::new().extract(&given).trace_id().is_some()
    };
    assert_eq!(
        ["sentry-org_id=1", "sentry-org_id=2", "sentry-release=1"].map(is_continued),
        [true, false, true]
    );
}
