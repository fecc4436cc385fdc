//! The grammar that chooses evaluators.

use spanbus_evals::{Evaluations, Plan};

fn parsed(text: &str) -> String {
    text.parse::<Plan>().map_or_else(|error| error.to_string(), |plan| plan.to_string())
}

#[test]
fn plans_read_in_any_case_and_spacing_and_errors_give_their_position() {
    let cases = [
        (
            "Judge(LLMInvocation(bias,toxicity(threshold=0.7))),Length(LLMInvocation)",
            r#"judge(LlmInvocation(bias(),toxicity(threshold="0.7"))),length(LlmInvocation())"#,
        ),
        (
            " length ( toolcall , AGENTINVOCATION ( A ( K = two words ) ) ) ",
            r#"length(ToolCall()),length(AgentInvocation(a(k="two words")))"#,
        ),
        (r#"R(Task(m(p='it''s (a,"b")')))"#, r#"r(Task(m(p="it's (a,""b"")")))"#),
        (" NONE ", "none"),
        ("", "none"),
        ("a,,b", "expected an evaluator's name at character 3"),
        ("é(Task", "expected `,` or `)` at character 7"),
        ("a b", "expected `,` or the end at character 3"),
        ("a(Task(m(k)))", "expected `=` at character 11"),
        ("a(Task(m(k=)))", "expected a value at character 12"),
        ("a(Task(m(k='v)))", "expected a closing quote for the value at character 13"),
        (
            "a( Chat)",
            "expected a type (LlmInvocation, EmbeddingInvocation, RetrievalInvocation, ToolCall, AgentInvocation, Workflow, Task) at character 4",
        ),
    ];
    for (text, expected) in cases {
        assert_eq!(parsed(text), expected, "{text}");
    }
    assert!(parsed(&"(".repeat(1 << 20)).starts_with("a plan has at most"));
}

#[test]
fn a_damaged_plan_reads_back_equal_or_fails_within_its_length() {
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(8), 0);
    for _ in 0..5000 {
        let mut letters: Vec<char> = r#"a(Task(m(k=1,p="x,""y"),n),ToolCall),b"#.chars().collect();
        for _ in 0..random.usize(1..3) {
            let at = random.usize(..letters.len());
            letters.splice(
                at..at + random.usize(..2),
                random.choice(['(', ')', ',', '=', '"', '\'', ' ', 'é', '\n', 'Z']),
            );
        }
        let text: String = letters.iter().collect();
        match text.parse::<Plan>() {
            Ok(plan) => (assert_eq!(plan.to_string().parse(), Ok(plan), "{text}"), accepted += 1).0,
            Err(error) => assert!(
                (1..=letters.len() + 1)
                    .contains(&error.to_string().rsplit(' ').next().unwrap().parse().unwrap()),
                "{text}"
            ),
        }
    }
    assert!(accepted > 500);
}

#[test]
fn unknown_names_and_bad_options_fail_at_start_up() {
    let cases = [
        ("Lenght", "no evaluator is named `lenght`; the known ones are Judge, Length, Regex, ValidJson"),
        ("Length(Task(words))", "Length has no metric `words`; it has length"),
        ("Length(Task(length(most=1)))", "Length: `length` has no option `most`; it has [min, max]"),
        ("Length(Task(length(max=x)))", "Length: the option `max` of `length` is invalid"),
        ("Regex", "Regex: it needs a metric"),
        ("Regex(Task(m(pattern='(')))", "Regex: the option `pattern` of `m` is invalid"),
        ("Judge", "Judge: it needs"),
    ];
    for (plan, expected) in cases {
        let error = Evaluations::builder(plan.parse().unwrap()).start().unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}
