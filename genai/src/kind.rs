//! The kinds of typed operation, and the conventions' names for them.

use spanbus::{Event, Key, SpanKind};

use crate::keys;

/// What sort of work an [`Invocation`](crate::Invocation) is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A call to a generative model.
    Llm,
    /// A call to an embedding or reranking model.
    Embedding,
    /// A search for documents.
    Retrieval,
    /// A tool's run.
    Tool,
    /// An agent's run or creation.
    Agent,
    /// A run of several agents or steps.
    Workflow,
    /// One step of an agent or workflow, such as planning.
    Task,
    /// An operation that the conventions do not know.
    #[default]
    Custom,
}

struct Names {
    kind: Kind,
    type_name: &'static str,
    /// The usual one first.
    operations: &'static [&'static str],
}

/// In the order of [`Kind`]'s variants, which index it.
const KINDS: [Names; 7] = [
    Names {
        kind: Kind::Llm,
        type_name: "LlmInvocation",
        operations: &["chat", "text_completion", "generate_content"],
    },
    Names {
        kind: Kind::Embedding,
        type_name: "EmbeddingInvocation",
        operations: &["embeddings", "reranking"],
    },
    Names { kind: Kind::Retrieval, type_name: "RetrievalInvocation", operations: &["retrieval"] },
    Names { kind: Kind::Tool, type_name: "ToolCall", operations: &["execute_tool"] },
    Names { kind: Kind::Agent, type_name: "AgentInvocation", operations: &["invoke_agent", "create_agent"] },
    Names { kind: Kind::Workflow, type_name: "Workflow", operations: &["invoke_workflow"] },
    Names { kind: Kind::Task, type_name: "Task", operations: &["task"] },
];

impl Kind {
    /// The kind of a typed operation's event, found without reading the rest of it.
    pub fn of(event: &Event<'_>) -> Option<Self> {
        Some(Self::of_operation(event.payload().get(&keys::OPERATION)?.as_str()?))
    }

    /// The kind whose type has this name, in any letter case: `LLMInvocation`, `toolcall`.
    pub fn from_type_name(name: &str) -> Option<Self> {
        KINDS.iter().find(|names| names.type_name.eq_ignore_ascii_case(name)).map(|names| names.kind)
    }

    /// The names that [`from_type_name`](Self::from_type_name) knows.
    pub fn type_names() -> impl Iterator<Item = &'static str> {
        KINDS.iter().map(|names| names.type_name)
    }

    /// Whether it is a call to a model, and so what tokens are counted on.
    #[inline]
    pub fn is_model_call(self) -> bool {
        matches!(self, Self::Llm | Self::Embedding)
    }

    #[inline]
    pub(crate) fn of_operation(operation: &str) -> Self {
        KINDS
            .iter()
            .find(|names| names.operations.contains(&operation))
            .map_or(Self::Custom, |names| names.kind)
    }

    #[inline]
    pub(crate) const fn operation(self) -> &'static str {
        if matches!(self, Self::Custom) { "custom" } else { KINDS[self as usize].operations[0] }
    }

    /// The keys that may name what an operation of this kind is about, the best first.
    #[inline]
    pub(crate) fn subject_keys(self) -> &'static [Key] {
        static MODEL: [Key; 2] = [keys::REQUEST_MODEL, keys::RESPONSE_MODEL];
        static OTHERS: [(Kind, Key); 5] = [
            (Kind::Retrieval, keys::DATA_SOURCE_ID),
            (Kind::Tool, keys::TOOL_NAME),
            (Kind::Agent, keys::AGENT_NAME),
            (Kind::Workflow, keys::WORKFLOW_NAME),
            (Kind::Task, keys::TASK_NAME),
        ];
        match OTHERS.iter().find(|(kind, _)| *kind == self) {
            Some((_, key)) => std::slice::from_ref(key),
            None if self.is_model_call() => &MODEL,
            None => &[],
        }
    }

    pub(crate) fn span_kind(self, remote: bool) -> SpanKind {
        if remote || self.is_model_call() || self == Self::Retrieval {
            SpanKind::Client
        } else {
            SpanKind::Internal
        }
    }
}
