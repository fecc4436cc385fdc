//! The one struct that every typed operation is, and how it becomes a payload and comes back.

use std::time::Duration;

use spanbus::{Event, Operation, Payload, SpanKind, Text};
use uuid::Uuid;

use crate::capturing::Capturing;
use crate::wire::{self, keyed, setters};
use crate::{Contents, Kind, keys};

/// The fields that are worked out from an invocation, and so are not read back into one.
static DERIVED: [spanbus::Key; 7] = [
    keys::OPERATION,
    keys::TIME_TO_FIRST_CHUNK,
    keys::MISSING_COST,
    keys::FINGERPRINT_KEY_ID,
    keys::TOOLS_FINGERPRINT,
    keys::SYSTEM_FINGERPRINT,
    keys::HISTORY_FINGERPRINT,
];

keyed! {
    /// Token counts. Set only those that the provider gave.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Tokens {
        ---
        /// All input tokens, cached ones included.
        input: u64 = INPUT_TOKENS,
        /// All output tokens, reasoning included.
        output: u64 = OUTPUT_TOKENS,
        /// The input tokens that were read from the provider's cache.
        cache_read: u64 = CACHE_READ_TOKENS,
        /// The input tokens that were written to the provider's cache.
        cache_write: u64 = CACHE_WRITE_TOKENS,
        /// The output tokens that were spent on reasoning.
        reasoning: u64 = REASONING_TOKENS,
    }
}

impl Tokens {
    /// No counts.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Sets all input tokens, cached ones included.
        input(u64) => input;
        /// Sets all output tokens, reasoning included.
        output(u64) => output;
        /// Sets the input tokens read from the cache.
        cache_read(u64) => cache_read;
        /// Sets the input tokens written to the cache.
        cache_write(u64) => cache_write;
        /// Sets the output tokens spent on reasoning.
        reasoning(u64) => reasoning;
    }

    /// Input plus output, if either is known.
    pub fn total(&self) -> Option<u64> {
        [self.input, self.output].into_iter().flatten().reduce(u64::saturating_add)
    }
}

keyed! {
    /// Any typed operation: what [`LlmInvocation`](crate::LlmInvocation) and its kin build, and what
    /// sinks, callbacks and evaluators read. Only populated fields are emitted.
    #[derive(Clone, Debug, Default, PartialEq)]
    pub struct Invocation {
        /// The conventions' name for the operation, such as `chat`. It decides the [`kind`](Self::kind).
        operation_name: Text,
        /// The name of its events, in the place of the [conventional](Self::conventional_name) one.
        span_name: Option<Text>,
        /// The session. It goes into the user context, so everything inside has it too.
        session_id: Option<Text>,
        /// Whether to capture its [`Contents`] and chunks, over the application's policy. `false` holds for the
        /// operations inside too.
        capture: Option<bool>,
        /// Whether the work is another service's, such as a hosted agent's.
        remote: bool,
        /// Token counts.
        tokens: Tokens,
        /// What went in and came out. Read back from an event, only what was captured.
        content: Contents,
        /// Any other fields.
        attributes: Payload,
        ---
        /// The framework's id for this run.
        run_id: Uuid = RUN_ID,
        /// The framework's id for the run that this is part of.
        parent_run_id: Uuid = PARENT_RUN_ID,
        /// Who serves it, such as `openai`.
        provider: Text = PROVIDER,
        /// The framework that makes the call.
        framework: Text = FRAMEWORK,
        /// The conversation or thread. Inherited.
        conversation_id: Text = CONVERSATION_ID,
        /// The index or store that is searched.
        data_source_id: Text = DATA_SOURCE_ID,
        /// The server's host name.
        server_address: Text = SERVER_ADDRESS,
        /// The server's port.
        server_port: u16 = SERVER_PORT,
        /// The agent's name. Inherited.
        agent_name: Text = AGENT_NAME,
        /// The agent's id. Inherited.
        agent_id: Text = AGENT_ID,
        /// What the agent is for.
        agent_description: Text = AGENT_DESCRIPTION,
        /// The workflow's name. Inherited.
        workflow_name: Text = WORKFLOW_NAME,
        /// The workflow's id. Inherited.
        workflow_id: Text = WORKFLOW_ID,
        /// The task's name.
        task_name: Text = TASK_NAME,
        /// The tool's name.
        tool_name: Text = TOOL_NAME,
        /// `function`, `extension` or `datastore`.
        tool_type: Text = TOOL_TYPE,
        /// What the tool is for.
        tool_description: Text = TOOL_DESCRIPTION,
        /// The id that the model gave the tool call.
        tool_call_id: Text = TOOL_CALL_ID,
        /// The model that was asked for.
        request_model: Text = REQUEST_MODEL,
        /// The sampling temperature.
        temperature: f64 = TEMPERATURE if NOT_NEGATIVE,
        /// The nucleus sampling threshold.
        top_p: f64 = TOP_P if FRACTION,
        /// How many candidates to sample from, or documents to retrieve.
        top_k: f64 = TOP_K if NOT_NEGATIVE,
        /// The most tokens to generate.
        max_tokens: u64 = MAX_TOKENS,
        /// The frequency penalty.
        frequency_penalty: f64 = FREQUENCY_PENALTY if FINITE,
        /// The presence penalty.
        presence_penalty: f64 = PRESENCE_PENALTY if FINITE,
        /// Strings that end the reply.
        stop_sequences: Vec<Text> = STOP_SEQUENCES,
        /// The sampling seed.
        seed: i64 = SEED,
        /// How many replies were asked for.
        choice_count: u64 = CHOICE_COUNT,
        /// Whether the reply was asked for as a stream.
        stream: bool = STREAM,
        /// `text`, `json`, `image` or `speech`.
        output_type: Text = OUTPUT_TYPE,
        /// The formats that embeddings were asked for in.
        encoding_formats: Vec<Text> = ENCODING_FORMATS,
        /// The length of each embedding.
        dimensions: u64 = DIMENSIONS,
        /// The model that answered.
        response_model: Text = RESPONSE_MODEL,
        /// The provider's id for the reply.
        response_id: Text = RESPONSE_ID,
        /// Why each reply ended.
        finish_reasons: Vec<Text> = FINISH_REASONS,
        /// The HTTP status of the last attempt's answer.
        status_code: u16 = STATUS_CODE,
        /// How many attempts followed the first.
        retry_count: u64 = RETRY_COUNT,
        /// Whether it ran out of time.
        timed_out: bool = TIMED_OUT,
        /// From the start to the first text, reasoning or tool call of a stream. Measured by itself.
        time_to_first_token: Duration = TIME_TO_FIRST_TOKEN_MS,
        /// What it cost, in US dollars.
        cost: f64 = COST if NOT_NEGATIVE,
    }
}

impl Invocation {
    /// An invocation of the operation that a framework names at run time. A name that the
    /// conventions do not know gives a warning and a custom span.
    pub fn new(operation_name: impl AsRef<str>) -> Self {
        Self { operation_name: Text::new(operation_name.as_ref()), ..Self::default() }
    }

    /// The typed view of an event, if it is a typed operation's. It is the same for a live event
    /// and for one read from a log.
    pub fn read(event: &Event<'_>) -> Option<Self> {
        let operation_name = wire::read(event.payload(), &keys::OPERATION)?;
        let mut invocation = Self { operation_name, ..Self::default() };
        let mut is_known = |key: &str, value: &spanbus::Value| {
            DERIVED.iter().any(|derived| derived.as_str() == key)
                || invocation.read_keyed(key, value)
                || invocation.tokens.read_keyed(key, value)
                || invocation.content.read(key, value)
        };
        let free: Vec<_> = event.payload().iter().filter(|(key, value)| !is_known(key, value)).collect();
        if !free.is_empty() {
            // Both are in the payload's order, so one pass keeps just the free fields.
            let mut free = free.iter().peekable();
            invocation.attributes = event.payload().clone().into();
            invocation.attributes.retain(|key, _| free.next_if(|(free, _)| free.as_str() == key).is_some());
        }
        invocation.session_id = wire::read(event.context(), &keys::SESSION_ID);
        invocation.remote =
            event.kind() == Some(SpanKind::Client) && invocation.kind().span_kind(false) != SpanKind::Client;
        invocation.span_name =
            Some(Text::new(event.name())).filter(|name| *name != invocation.conventional_name());
        Some(invocation)
    }

    /// What sort of work it is.
    #[inline]
    pub fn kind(&self) -> Kind {
        Kind::of_operation(&self.operation_name)
    }

    /// The model that answered, or else the one asked for.
    pub fn model(&self) -> Option<&Text> {
        self.response_model.as_ref().or(self.request_model.as_ref())
    }

    /// The model, tool, agent or other thing that the operation is about.
    #[inline]
    pub fn subject(&self) -> Option<&Text> {
        match self.kind() {
            Kind::Llm | Kind::Embedding => self.request_model.as_ref().or(self.response_model.as_ref()),
            Kind::Retrieval => self.data_source_id.as_ref(),
            Kind::Tool => self.tool_name.as_ref(),
            Kind::Agent => self.agent_name.as_ref(),
            Kind::Workflow => self.workflow_name.as_ref(),
            Kind::Task => self.task_name.as_ref(),
            Kind::Custom => None,
        }
    }

    /// The span name that the conventions ask for, such as `chat gpt-4o`.
    pub fn conventional_name(&self) -> Text {
        match self.subject() {
            Some(subject) => Text::joined(&[&self.operation_name, " ", subject]),
            None => self.operation_name.clone(),
        }
    }

    /// The operation to run the work in.
    #[inline]
    #[track_caller]
    pub fn operation(mut self) -> Operation {
        crate::state::operation(&mut self, None)
    }

    /// [`operation`](Self::operation) under `parent`. Unlike [`Operation::parent`], this also takes
    /// the identity and the decision on capture from there.
    #[track_caller]
    pub fn operation_under(mut self, parent: spanbus::Context) -> Operation {
        crate::state::operation(&mut self, Some(parent))
    }

    /// The [`payload`](Self::payload) to start with.
    pub(crate) fn first_payload(&self) -> Payload {
        let mut payload = self.payload(Capturing::of(self.capture));
        self.write_fingerprints(&mut payload);
        payload
    }

    pub(crate) fn write_fingerprints(&self, payload: &mut Payload) {
        if self.kind() == Kind::Llm {
            crate::fingerprint::write(&self.content, payload);
        }
    }

    pub(crate) fn payload(&self, capturing: Capturing) -> Payload {
        let mut payload = Payload::new();
        payload.insert(keys::OPERATION, &self.operation_name);
        self.write_keyed(&mut payload);
        self.tokens.write_keyed(&mut payload);
        self.content.write(capturing, &mut payload);
        if self.finish_reasons.is_none() {
            self.content.write_finish_reasons(&mut payload);
        }
        payload.merge(self.attributes.clone());
        payload
    }
}
