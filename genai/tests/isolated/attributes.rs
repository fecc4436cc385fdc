//! The attribute macros.
#![deny(warnings)]

use futures::executor::block_on;
use futures::{Stream, StreamExt, stream};
use spanbus::testing::capture;
use spanbus_genai::*;

use crate::{test, tree};

#[test]
fn each_attribute_makes_its_operation_and_captures_no_argument() {
    #[workflow(id = "w1")]
    fn support(question: &str) -> usize {
        block_on(answer(question.to_owned(), "s1")).len()
    }
    #[agent(name = "helper", session_id = session, fields("length" => question.len()))]
    async fn answer(question: String, session: &str) -> String {
        let _ = (plan(), vectors("small").count(), search(), lookup());
        question
    }
    #[task]
    fn plan() {}
    #[embed(model = model)]
    fn vectors(model: &str) -> impl Iterator<Item = f32> + use<> {
        std::iter::empty()
    }
    #[retrieve(data_source_id = "kb")]
    fn search() {}
    #[tool(capture = false)]
    fn lookup() -> Result<(), String> {
        Err("gone".into())
    }
    let shown = tree(|| assert_eq!(support("private"), 7));
    let outline: Vec<_> = shown.lines().map(|line| line.split(" operation").next().unwrap()).collect();
    let inside =
        ["task plan", "embeddings small", "retrieval kb", "execute_tool lookup [error String: gone]"]
            .map(|line| format!("    {line}"));
    assert_eq!(
        (&outline[..2], &outline[2..]),
        (
            &["invoke_workflow support", "  invoke_agent helper"][..],
            &inside.each_ref().map(String::as_str)[..]
        )
    );
    assert!(shown.contains("length=7 @session.id=s1") && !shown.contains("private"), "{shown}");
}

#[test]
fn a_stream_dropped_early_keeps_its_usage_and_time_to_first_token() {
    #[llm(model = "m", provider = "p")]
    fn reply() -> impl Stream<Item = u64> {
        stream::iter(1..10).inspect(|output| set_tokens(Tokens::new().input(4).output(*output)))
    }
    let (_, captured) = capture(|| block_on(reply().take(2).count()));
    let (span, call) = (captured.span("chat m"), Invocation::read(captured.span("chat m")).unwrap());
    assert_eq!(
        (span.outcome(), call.tokens),
        (Some(spanbus::Outcome::Cancelled), Tokens::new().input(4).output(2))
    );
    assert!(call.time_to_first_token.is_some());
}

#[test]
fn a_typed_function_drops_its_arguments_in_the_plain_order() {
    struct Loud<'a>(u8, &'a std::cell::RefCell<Vec<u8>>);
    impl Drop for Loud<'_> {
        fn drop(&mut self) {
            self.1.borrow_mut().push(self.0);
        }
    }
    #[tool]
    fn save(lock: Loud<'_>, _: Loud<'_>, out: Loud<'_>) -> u8 {
        lock.0 + out.0
    }
    let dropped = Default::default();
    spanbus::testing::capture(|| save(Loud(1, &dropped), Loud(2, &dropped), Loud(3, &dropped)));
    assert_eq!(dropped.into_inner(), [3, 2, 1]);
}
