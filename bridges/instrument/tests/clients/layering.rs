//! A call that two layers see is counted once.

use spanbus_genai::LlmInvocation;
use spanbus_genai::providers::{Api, ModelCall};

use crate::callers::{Caller, LIBRARIES, Library, question};
use crate::*;

#[test]
fn a_call_that_the_program_reads_itself_gets_no_second_model_call() {
    for library in [Library::AsyncOpenAi, Library::Genai, Library::Reqwest] {
        let server = provider();
        let (_, heard) = hear(false, async {
            let own = ModelCall::start(Api::OpenAiChat, &question(false));
            own.context().clone().bind(Caller::traced(library, &server).ask()).await.unwrap();
            own.finish();
        });
        assert_eq!(model_calls(&heard).len(), 1, "{}", heard.tree());
    }
}

#[test]
fn a_call_inside_the_programs_own_is_priced_once() {
    for library in LIBRARIES.into_iter().filter(|library| *library != Library::Rig) {
        let server = provider();
        let (_, heard) = hear(false, async {
            let work = || async {
                Caller::traced(library, &server).ask().await.unwrap();
                spanbus_genai::set_tokens(spanbus_genai::Tokens::new().input(1000).output(100));
            };
            LlmInvocation::new("gpt-4o").provider("openai").operation().run_async(work).await;
        });
        let costs: Vec<_> = model_calls(&heard).iter().map(|(call, _)| call.cost).collect();
        assert_eq!(costs, [Some(0.003), None], "{library:?}");
    }
}
