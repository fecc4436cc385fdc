//! Sampling, privacy and limits as the application sets them.

use spanbus::*;

use crate::{Log, test, turn};

fn shown(config: Config, work: impl FnOnce()) -> String {
    let (log, _subscription) = Log::attach(&[]);
    configure(config);
    work();
    log.take().tree()
}

#[test]
fn captured_content_passes_the_hooks_in_order() {
    let _turn = turn();
    let policy = Privacy::new()
        .capture_content(true)
        .redact(|text| text.replace("Ada", "4111"))
        .redact(|text| text.replace("4111", "#"));
    let fields = || payload! { "prompt" => "I am Ada", "who" => "Ada", "n" => Content::new((4111, 5, Verbatim("Ada"))), "secret" => "s" };
    let tree = shown(Config::new().privacy(policy), || emit("e", fields()));
    assert_eq!(tree, "· e prompt=\"I am #\" who=\"Ada\" n=[\"#\",5,\"Ada\"] secret=\"[masked]\"\n");
}

#[cfg(panic = "unwind")]
#[test]
fn panicking_hook_withholds_the_value() {
    let _turn = turn();
    let policy = Privacy::new().capture_content(true).redact(|_| panic!("hook"));
    let tree = shown(Config::new().privacy(policy), || emit("e", payload! { "prompt" => "abc" }));
    assert_eq!(tree, "· e prompt={\"type\":\"string\",\"length\":3}\n");
}

#[test]
fn application_can_add_keys_and_drop_error_messages() {
    let _turn = turn();
    let policy = Privacy::new().credential_key("pin code").content_key("diagnosis").error_messages(false);
    let tree = shown(Config::new().privacy(policy), || {
        Operation::new("op")
            .payload(payload! { "card.pinCode" => 1, "Diagnosis" => "flu" })
            .start()
            .fail("private");
    });
    assert_eq!(
        tree,
        "op [error str] card.pinCode=\"[masked]\" Diagnosis={\"type\":\"string\",\"length\":3}\n"
    );
}

#[test]
fn cjk_and_emoji_are_cut_whole_at_every_limit() {
    let _turn = turn();
    let (log, _subscription) = Log::attach(&[]);
    let text = "a漢🦀é字👩‍👩‍👧";
    for max in 0..=text.len() {
        configure(Config::new().limits(Limits::new().text_bytes(max)));
        let fields = payload! { "plain" => text, "shown" => format_args!("{text}"), "listed" => [text] };
        Operation::new("op").payload(fields).start().fail(text);
        let kept: String = text
            .char_indices()
            .take_while(|(at, letter)| at + letter.len_utf8() <= max)
            .map(|(_, letter)| letter)
            .collect();
        let expected = if max == text.len() { kept } else { kept + "…[cut]" };
        let event = serde_json::to_value(log.take().span("op")).unwrap();
        assert_eq!(
            event["payload"],
            serde_json::json!({ "plain": expected, "shown": expected, "listed": [expected] })
        );
        assert_eq!(event["error"]["message"], expected);
    }
}

#[test]
fn a_cut_leaves_no_half_of_a_credential() {
    let _turn = turn();
    configure(Config::new().limits(Limits::new().text_bytes(12)));
    assert_eq!(ErrorInfo::new("E", "http://u:pw12345@host").message(), "http://[mask…[cut]");
}

#[test]
fn sampling_keeps_whole_traces_by_their_id() {
    let _turn = turn();
    let (log, _subscription) = Log::attach(&[]);
    let sampler = Sampler::ratio(0.25).unwrap();
    configure(Config::new().sampler(sampler));
    let inside = || Operation::new("root").run(|| Operation::new("child").run(Context::current));
    let kept = (0..4000).map(|_| inside()).filter(|context| {
        assert_eq!(context.is_sampled(), sampler.keeps(context.trace_id().unwrap()));
        context.is_sampled()
    });
    let kept = kept.count();
    assert!((800..1200).contains(&kept), "{kept}");
    assert_eq!(log.take().events().len(), kept * 4);
    assert!([-0.1, 1.1, f64::NAN].into_iter().all(|ratio| Sampler::ratio(ratio).is_err()));
}

#[test]
fn sampler_follows_a_remote_parent_unless_told_not_to() {
    let _turn = turn();
    let remote =
        Context::default().with_remote_parent(TraceId::new(1).unwrap(), SpanId::new(1).unwrap(), true);
    let work = || remote.run(|| Operation::new("op").run(|| ()));
    assert_eq!(shown(Config::new().sampler(Sampler::NEVER), work), "op\n");
    assert_eq!(shown(Config::new().sampler(Sampler::NEVER.ignore_remote_parent()), work), "");
}

#[test]
fn an_exempt_key_stays_and_its_relatives_do_not() {
    let _turn = turn();
    let fields = || payload! { "parser.current_token" => "if", "npm_token" => "t" };
    let tree =
        shown(Config::new().privacy(Privacy::new().exempt_key("current_token")), || emit("e", fields()));
    assert_eq!(tree, "· e parser.current_token=\"if\" npm_token=\"[masked]\"\n");
}

#[test]
fn each_later_ratio_is_a_share_of_what_the_earlier_ones_kept() {
    use spanbus::internal::sampling::{Share, keeps_share};
    let (half, mut random) = (Sampler::ratio(0.5).unwrap(), fastrand::Rng::with_seed(3));
    let mut traces: Vec<_> = (0..64_000).filter_map(|_| TraceId::new(random.u128(..))).collect();
    traces.retain(|id| half.keeps(*id));
    for share in [Share::Tail, Share::Sentry, Share::Evaluation] {
        let reached = traces.len() as f64;
        traces.retain(|id| keeps_share(&half, *id, share));
        assert!((0.47..0.53).contains(&(traces.len() as f64 / reached)), "{share:?}");
    }
}

#[test]
fn only_a_subscriber_that_asks_hears_of_a_failure_in_an_unsampled_trace() {
    struct Asks(Log);
    impl Subscriber for Asks {
        fn on_event(&self, event: &Event<'_>) {
            self.0.on_event(event);
        }
        fn wants_unsampled_failures(&self) -> bool {
            true
        }
    }
    let (_turn, asked) = (turn(), Log::default());
    let _subscription = attach(Asks(asked.clone()));
    let tree = shown(Config::new().sampler(Sampler::NEVER), || {
        run_with_context(context! { "userId" => "ada" }, || {
            Operation::new("fine").run(|| {
                let bad = Operation::new("bad").start();
                bad.context().emit("point", payload! { "prompt" => "my diagnosis" });
                bad.fail("no: my diagnosis");
            });
        });
    });
    let captured = asked.take();
    let [failure] = captured.events() else { panic!("not one event: {captured:?}") };
    assert_eq!((tree.as_str(), failure.name(), failure.is_sampled()), ("", "bad", false));
    assert!(failure.parent_span_id().is_some() && failure.context().get("userId").is_some());
    assert_eq!(failure.error().unwrap().message(), "no: [content]");
}

#[cfg(panic = "unwind")]
#[test]
fn a_policy_without_messages_drops_a_panics_place_too() {
    let _turn = turn();
    for (keeps_messages, place) in [(true, Some("a.rs:1:2")), (false, None)] {
        configure(Config::new().privacy(Privacy::new().error_messages(keeps_messages)));
        let work = || {
            internal::span::panic_began("broke", "a.rs:1:2", "0: main", false);
            std::panic::resume_unwind(Box::new("broke"))
        };
        let (_, heard) = testing::capture(|| std::panic::catch_unwind(|| Operation::new("op").run(work)));
        let error = heard.span("op").error().unwrap();
        assert_eq!((error.location(), error.stack().is_some()), (place, keeps_messages));
    }
}

#[test]
fn hidden_text_gives_what_the_pass_makes_of_it_under_any_key_and_policy() {
    let _turn = turn();
    let text = "tell me of Mary's illness";
    for policy in [Privacy::new(), Privacy::new().credential_key("note"), Privacy::new().exempt_key("prompt")]
    {
        configure(Config::new().privacy(policy));
        for key in ["note", "prompt", "password"] {
            let (mut short, mut long) = (Payload::new(), Payload::new());
            short.insert(key, &spanbus::internal::privacy::HiddenText(text));
            long.insert(key, &Content::new(text).capture(false));
            assert_eq!(short, long, "{key}");
        }
    }
}

#[test]
fn own_content_keys_go_by_their_words_and_an_exemption_lifts_a_built_in_one() {
    let _turn = turn();
    let policy = Privacy::new().content_key("diagnosis").exempt_key("audio_input");
    let fields = || payload! { "firstDiagnosis" => "flu", "audio_input" => "mic" };
    let tree = shown(Config::new().privacy(policy), || emit("e", fields()));
    assert_eq!(tree, "· e firstDiagnosis={\"type\":\"string\",\"length\":3} audio_input=\"mic\"\n");
}

#[test]
fn a_hook_that_cuts_a_text_leaves_no_half_of_a_credential() {
    let _turn = turn();
    let policy = Privacy::new().capture_content(true).redact(|text| text.chars().take(16).collect());
    let tree =
        shown(Config::new().privacy(policy), || emit("e", payload! { "prompt" => "redis://:hunter2@h" }));
    assert_eq!(tree, "· e prompt=\"redis://[masked]\"\n");
}
