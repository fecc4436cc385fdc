//! W3C trace context.

use spanbus::testing::capture;
use spanbus::{Context, Operation, emit, payload};

use crate::test;

pub const VALID: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

fn passed_on(header: &str) -> Option<String> {
    Context::default().with_traceparent(header, None).ok()?.traceparent()
}

fn state(header: &str) -> Option<String> {
    Context::default().with_traceparent(VALID, Some(header)).unwrap().tracestate().map(str::to_owned)
}

#[test]
fn outer_whitespace_is_trimmed() {
    assert_eq!(passed_on(&format!(" \t{VALID}\t ")).unwrap(), VALID);
}

#[test]
fn invalid_traceparents_are_refused() {
    let invalid = [
        VALID.to_uppercase(),
        VALID.replacen("00", "ff", 1),
        VALID.replacen("00", "0", 1),
        VALID.replace("0af7651916cd43dd8448eb211c80319c", &"0".repeat(32)),
        VALID.replace("b7ad6b7169203331", &"0".repeat(16)),
        VALID.replace("b7ad", "+7ad"),
        VALID.replace("b7ad", "g7ad"),
        VALID.replace("b7ad", "7ad"),
        format!("{VALID}-more"),
        format!("{VALID}-"),
        format!("{VALID},{VALID}"),
        format!("cc{}.more", &VALID[2..]),
        String::new(),
    ];
    for header in invalid {
        assert_eq!(passed_on(&header), None, "{header}");
    }
}

#[test]
fn a_later_version_may_go_on_and_is_passed_on_as_00() {
    assert_eq!(passed_on(&format!("cc{}-more-fields", &VALID[2..])).unwrap(), VALID);
}

#[test]
fn only_the_sampled_and_random_flags_are_kept() {
    assert_eq!(passed_on(&format!("{}ff", &VALID[..53])).unwrap(), format!("{}03", &VALID[..53]));
}

#[test]
fn tracestate_is_tidied_or_dropped_whole() {
    let members = |count| (0..count).map(|index| format!("k{index}=v")).collect::<Vec<_>>().join(",");
    assert_eq!(state(" a=1 ,,\tb@c=x y,a=2").unwrap(), "a=1,b@c=x y");
    assert_eq!(state(&members(32)), Some(members(32)));
    for invalid in [&members(33), "A=1", "a=", "a=1,b", "a=b=c", "a=\r\nx: y", "a=é", ""] {
        assert_eq!(state(invalid), None, "{invalid}");
    }
}

#[test]
fn children_continue_the_remote_trace_and_pass_its_state_on() {
    let (header, captured) = capture(|| {
        let remote = Context::current().with_traceparent(VALID, Some("a=1")).unwrap();
        remote.run(|| {
            Operation::new("server").run(|| Operation::new("client").run(|| Context::current().traceparent()))
        })
    });
    let (server, client) = (captured.span("server"), captured.span("client"));
    assert_eq!(server.parent_span_id().unwrap().to_string(), VALID[36..52]);
    assert!(server.has_remote_parent() && !client.has_remote_parent());
    assert_eq!(client.trace_state(), Some("a=1"));
    assert_eq!(header.unwrap(), format!("{}{}-01", &VALID[..36], client.span_id().unwrap()));
}

#[test]
fn unsampled_trace_emits_nothing_and_still_propagates() {
    let (header, captured) = capture(|| {
        let remote = Context::current().with_traceparent(&format!("{}00", &VALID[..53]), None).unwrap();
        remote.following_parent().run(|| {
            Operation::new("a").run(|| {
                Operation::new("b").run(|| (emit("c", payload! {}), Context::current().traceparent()).1)
            })
        })
    });
    let header = header.unwrap();
    assert!(captured.events().is_empty() && header.starts_with(&VALID[..36]) && header.ends_with("-00"));
}

#[test]
fn a_mutated_header_is_accepted_exactly_when_it_fits_the_grammar() {
    let mut random = fastrand::Rng::with_seed(3);
    let letters: Vec<char> = "0af-Fg +,é\t".chars().collect();
    for _ in 0..5000 {
        let mut header: Vec<char> = VALID.chars().collect();
        header[random.usize(..55)] = letters[random.usize(..letters.len())];
        let fits = header.iter().enumerate().all(|(at, letter)| match at {
            2 | 35 | 52 => *letter == '-',
            _ => "0123456789abcdef".contains(*letter),
        });
        let header: String = header.into_iter().collect();
        assert_eq!(
            passed_on(&header).map(|out| out[3..52].to_owned()),
            fits.then(|| header[3..52].to_owned()),
            "{header}"
        );
    }
}

#[test]
fn any_tracestate_that_is_kept_is_safe_in_a_header_and_stable() {
    let mut random = fastrand::Rng::with_seed(4);
    let pieces = ["a", "b=1", "c=2", ",", ",", "=", " ", "\t", "\n", "@", "é"];
    let headers = (0..5000)
        .map(|_| (0..random.usize(..8)).map(|_| pieces[random.usize(..pieces.len())]).collect::<String>());
    let kept: Vec<_> = headers.filter_map(|header| state(&header)).collect();
    assert!(kept.len() > 200);
    for header in kept {
        assert!(header.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
        assert_eq!(state(&header), Some(header));
    }
}
