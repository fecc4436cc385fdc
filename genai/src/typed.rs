//! One builder per kind, each with only the setters that fit it.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};

use serde_json::Value as Json;
use spanbus::{Operation, Payload};
use uuid::Uuid;

use crate::wire::{setters, text};
use crate::{Invocation, Kind, Message, Part, ToolDefinition};

thread_local! {
    /// The last builder's box, emptied. It is too large for the allocator's own quick list.
    static SPARE: Cell<Option<Box<Invocation>>> = const { Cell::new(None) };
}

#[track_caller]
fn operation(mut invocation: Box<Invocation>, parent: Option<spanbus::Context>) -> Operation {
    let operation = crate::state::operation(&mut invocation, parent);
    invocation.clear();
    let _ = SPARE.try_with(|spare| spare.set(Some(invocation)));
    operation
}

macro_rules! builders {
    ($($(#[$doc:meta])* $name:ident($kind:ident, $argument:ident => $field:ident);)*) => {$(
        $(#[$doc])*
        ///
        /// It dereferences to an [`Invocation`], where every field can be set.
        #[derive(Clone, Debug, PartialEq)]
        #[must_use = "call `operation`, or pass it to `Handler::start`"]
        pub struct $name(Box<Invocation>);

        impl $name {
            #[doc = concat!("Takes the `", stringify!($argument), "`; an empty one counts as not known yet.")]
            #[inline]
            pub fn new($argument: impl AsRef<str>) -> Self {
                let mut invocation = SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default();
                invocation.operation_name = Kind::$kind.operation().into();
                invocation.$field = text($argument.as_ref());
                Self(invocation)
            }

            /// The operation to run the work in.
            #[inline]
            #[track_caller]
            pub fn operation(self) -> Operation {
                operation(self.0, None)
            }

            /// [`operation`](Self::operation) under `parent`. Unlike [`Operation::parent`], this also takes
            /// the identity and the decision on capture from there.
            #[track_caller]
            pub fn operation_under(self, parent: spanbus::Context) -> Operation {
                operation(self.0, Some(parent))
            }

            /// Adds fields of any name.
            #[inline]
            pub fn attributes(mut self, attributes: impl Into<Payload>) -> Self {
                self.0.attributes.merge(attributes.into());
                self
            }

            setters! {
                /// Sets the framework's id for this run.
                run_id(Uuid) => 0.run_id;
                /// Sets the run that this is part of, which a [`Handler`](crate::Handler) makes its parent.
                parent_run_id(Uuid) => 0.parent_run_id;
                /// Sets who serves it, such as `openai`.
                provider(str) => 0.provider;
                /// Sets the framework that makes the call.
                framework(str) => 0.framework;
                /// Sets the agent's id, here and inside.
                agent_id(str) => 0.agent_id;
                /// Sets the session, here and inside.
                session_id(str) => 0.session_id;
                /// Sets the conversation, here and inside.
                conversation_id(str) => 0.conversation_id;
                /// Names its events. Sinks for GenAI backends still use the conventions' name.
                span_name(str) => 0.span_name;
                /// Decides on capture, over the application's policy. `false` holds inside too.
                capture(bool) => 0.capture;
            }
        }

        impl Deref for $name {
            type Target = Invocation;

            fn deref(&self) -> &Invocation {
                &self.0
            }
        }

        impl DerefMut for $name {
            fn deref_mut(&mut self) -> &mut Invocation {
                &mut self.0
            }
        }

        impl From<$name> for Invocation {
            fn from(typed: $name) -> Self {
                *typed.0
            }
        }
    )*};
}

builders! {
    /// A call to a generative model.
    LlmInvocation(Llm, model => request_model);
    /// A call to an embedding model.
    EmbeddingInvocation(Embedding, model => request_model);
    /// A search for documents.
    RetrievalInvocation(Retrieval, data_source_id => data_source_id);
    /// A tool's run.
    ToolCall(Tool, name => tool_name);
    /// An agent's run. The operations inside it carry its name and id.
    AgentInvocation(Agent, name => agent_name);
    /// A run of several agents or steps. The operations inside it carry its name and id.
    Workflow(Workflow, name => workflow_name);
    /// One step of an agent or workflow, such as planning.
    Task(Task, name => task_name);
}

macro_rules! conversational {
    ($($name:ident),*) => {$(
        impl $name {
            /// Replaces the usual operation: `chat` with `text_completion` or `generate_content`, or
            /// `invoke_agent` with `create_agent`.
            pub fn operation_name(mut self, name: impl AsRef<str>) -> Self {
                self.0.operation_name = spanbus::Text::new(name.as_ref());
                self
            }

            /// Sets the input messages.
            pub fn messages(mut self, messages: impl IntoIterator<Item = Message>) -> Self {
                self.0.content.input_messages = messages.into_iter().collect();
                self
            }

            /// Sets the instructions that are given apart from the messages.
            pub fn system_instructions(mut self, text: impl Into<String>) -> Self {
                self.0.content.system_instructions = vec![Part::Text(text.into())];
                self
            }

            /// Sets the tools on offer.
            pub fn tools(mut self, tools: impl IntoIterator<Item = ToolDefinition>) -> Self {
                self.0.content.tool_definitions = tools.into_iter().collect();
                self
            }
        }
    )*};
}
conversational!(LlmInvocation, AgentInvocation);

impl LlmInvocation {
    setters! {
        /// Sets the sampling temperature.
        temperature(f64) => 0.temperature;
        /// Sets the nucleus sampling threshold.
        top_p(f64) => 0.top_p;
        /// Sets how many candidates to sample from.
        top_k(f64) => 0.top_k;
        /// Sets the most tokens to generate.
        max_tokens(u64) => 0.max_tokens;
        /// Sets the frequency penalty.
        frequency_penalty(f64) => 0.frequency_penalty;
        /// Sets the presence penalty.
        presence_penalty(f64) => 0.presence_penalty;
        /// Sets the strings that end the reply.
        stop_sequences([str]) => 0.stop_sequences;
        /// Sets the sampling seed.
        seed(i64) => 0.seed;
        /// Sets whether the reply is asked for as a stream.
        stream(bool) => 0.stream;
    }
}

impl EmbeddingInvocation {
    setters! {
        /// Sets the length of each embedding.
        dimensions(u64) => 0.dimensions;
        /// Sets the formats asked for, such as `float`.
        encoding_formats([str]) => 0.encoding_formats;
    }
}

impl RetrievalInvocation {
    /// Sets what is searched for.
    pub fn query(mut self, query: impl Into<String>) -> Self {
        self.0.content.query = Some(query.into());
        self
    }

    /// Sets how many documents are asked for.
    pub fn top_k(mut self, top_k: u32) -> Self {
        self.0.top_k = Some(top_k.into());
        self
    }
}

impl ToolCall {
    setters! {
        /// Sets the id that the model gave this call.
        call_id(str) => 0.tool_call_id;
        /// Sets what the tool is for.
        description(str) => 0.tool_description;
    }

    /// Sets the arguments: JSON, or a string that holds some.
    pub fn arguments(mut self, arguments: impl Into<Json>) -> Self {
        self.0.content.arguments = Some(arguments.into());
        self
    }
}

impl AgentInvocation {
    setters! {
        /// Sets what the agent is for.
        description(str) => 0.agent_description;
    }

    /// Marks the agent as another service's, which makes its span a client's.
    pub fn remote(mut self) -> Self {
        self.0.remote = true;
        self
    }
}

impl Workflow {
    setters! {
        /// Sets the workflow's id.
        id(str) => 0.workflow_id;
    }
}
