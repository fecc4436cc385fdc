//! The filter language.

use spanbus::Filter;

use crate::test;

/// Tries every way to spread `name` over the stars.
fn matches(pattern: &[char], name: &[char]) -> bool {
    match pattern {
        [] => name.is_empty(),
        ['*', rest @ ..] => (0..=name.len()).any(|taken| matches(rest, &name[taken..])),
        [letter, rest @ ..] => name.first() == Some(letter) && matches(rest, &name[1..]),
    }
}

/// Every text of up to `length` of these letters.
fn texts(letters: &[char], length: usize) -> Vec<Vec<char>> {
    let mut all = vec![Vec::new()];
    let mut next = 0;
    while all[next].len() < length {
        let start = all[next].clone();
        all.extend(letters.iter().map(|letter| [&start[..], &[*letter]].concat()));
        next += 1;
    }
    all
}

#[test]
fn a_pattern_matches_as_trying_every_split_would() {
    let names = texts(&['a', 'é'], 5);
    for pattern in texts(&['a', 'é', '*'], 5) {
        let text = String::from_iter(&pattern);
        let Ok(filter) = format!("-{text}").parse::<Filter>() else {
            assert!(text.is_empty() || text.contains("**"), "{text}");
            continue;
        };
        for name in &names {
            assert_eq!(
                filter.keeps(&String::from_iter(name)),
                !matches(&pattern, name),
                "{text} on {name:?}"
            );
        }
    }
}

#[test]
fn the_last_match_wins_and_other_names_are_kept() {
    let kept = |filter: Filter| ["cache.hit", "cache.miss", "chat gpt-4o"].map(|name| filter.keeps(name));
    let parse = |text: &str| text.parse::<Filter>().unwrap();
    assert_eq!(kept(parse(" ")), [true, true, true]);
    assert_eq!(kept(parse("-cache.*, cache.miss")), [false, true, true]);
    assert_eq!(kept(parse("cache.miss,\r\n - cache.*,")), [false, false, true]);
    assert_eq!(kept(parse("-*, chat gpt-*")), [false, false, true]);
    assert_eq!(kept(parse("-*").then(&parse("*.hit"))), [true, false, false]);
}

#[test]
fn a_bad_pattern_is_named_with_its_fault() {
    let cases = [
        ("a, -", "pattern 2 (`-`): it has no name"),
        ("a,,b", "pattern 2 (``): it has no name"),
        ("--a", "pattern 1 (`--a`): write a name alone"),
        ("+a", "pattern 1 (`+a`): write a name alone"),
        ("-a.**", "pattern 1 (`-a.**`): one `*`"),
        ("hyper=off", "pattern 1 (`hyper=off`): '=' has no meaning"),
        ("-a.[bc]", "pattern 1 (`-a.[bc]`): '[' has no meaning"),
        ("a\x1b[2J", "pattern 1 (`a\\u{1b}[2J`): '\\u{1b}' has no meaning"),
        (&"a,".repeat(9000), "a filter may have 16384 bytes"),
    ];
    for (text, expected) in cases {
        let error = text.parse::<Filter>().unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}
