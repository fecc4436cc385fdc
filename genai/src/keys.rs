//! Every payload key and event name that this crate writes. They follow v1.41.1 of the
//! OpenTelemetry GenAI conventions, where that has a name.
//!
//! The bundled prices cover these fields of a model call. On a call of your own, give them as attributes.
//!
//! | Field under `gen_ai.usage.` | Counts |
//! |---|---|
//! | `input_tokens`, `output_tokens` | All tokens, those below included. Claude's compaction is in them |
//! | `cache_read.input_tokens`, `cache_creation.input_tokens`, `reasoning.output_tokens` | As the conventions say |
//! | `cache_creation.1h.input_tokens` | Those written to Claude's one-hour cache |
//! | `audio.`, `image.` or `video.`, and then `input_tokens` or `output_tokens` | Tokens by modality |
//! | `audio.cache_read.input_tokens`, `image.cache_read.input_tokens` | The cached ones among them |
//! | `web_searches`, `file_searches`, `code_executions`, `generated_images` | Tools that the provider ran |
//! | `audio_seconds`, `characters`, `pages`, `rerank_searches` | What models bill in the place of tokens |
//!
//! - `openai.response.service_tier` has any provider's tier, unless it is the usual one.
//! - `gen_ai.other_models` has the usage of models that worked for the call, such as an advisor or an image tool.
//!   Their cost is in the call's.
//! - Cohere's tokens are those that it bills, which leave out its own prompt.

use spanbus::Key;

macro_rules! keys {
    ($($name:ident = $text:literal,)*) => {$(
        #[doc = concat!("`", $text, "`")]
        pub const $name: Key = Key::from_static($text);
    )*};
}

keys! {
    OPERATION = "gen_ai.operation.name",
    RUN_ID = "gen_ai.run.id",
    PARENT_RUN_ID = "gen_ai.run.parent_id",
    PROVIDER = "gen_ai.provider.name",
    FRAMEWORK = "gen_ai.framework",
    SESSION_ID = "session.id",
    CONVERSATION_ID = "gen_ai.conversation.id",
    DATA_SOURCE_ID = "gen_ai.data_source.id",
    SERVER_ADDRESS = "server.address",
    SERVER_PORT = "server.port",
    ERROR_TYPE = "error.type",
    ERROR_MESSAGE = "error.message",

    AGENT_NAME = "gen_ai.agent.name",
    AGENT_ID = "gen_ai.agent.id",
    AGENT_DESCRIPTION = "gen_ai.agent.description",
    WORKFLOW_NAME = "gen_ai.workflow.name",
    WORKFLOW_ID = "gen_ai.workflow.id",
    TASK_NAME = "gen_ai.task.name",
    TOOL_NAME = "gen_ai.tool.name",
    TOOL_TYPE = "gen_ai.tool.type",
    TOOL_DESCRIPTION = "gen_ai.tool.description",
    TOOL_CALL_ID = "gen_ai.tool.call.id",

    REQUEST_MODEL = "gen_ai.request.model",
    TEMPERATURE = "gen_ai.request.temperature",
    TOP_P = "gen_ai.request.top_p",
    TOP_K = "gen_ai.request.top_k",
    MAX_TOKENS = "gen_ai.request.max_tokens",
    FREQUENCY_PENALTY = "gen_ai.request.frequency_penalty",
    PRESENCE_PENALTY = "gen_ai.request.presence_penalty",
    STOP_SEQUENCES = "gen_ai.request.stop_sequences",
    SEED = "gen_ai.request.seed",
    CHOICE_COUNT = "gen_ai.request.choice.count",
    STREAM = "gen_ai.request.stream",
    ENCODING_FORMATS = "gen_ai.request.encoding_formats",
    OUTPUT_TYPE = "gen_ai.output.type",
    DIMENSIONS = "gen_ai.embeddings.dimension.count",

    RESPONSE_MODEL = "gen_ai.response.model",
    RESPONSE_ID = "gen_ai.response.id",
    FINISH_REASONS = "gen_ai.response.finish_reasons",
    STATUS_CODE = "http.response.status_code",
    RETRY_COUNT = "http.request.resend_count",
    TIMED_OUT = "gen_ai.timed_out",
    TIME_TO_FIRST_CHUNK = "gen_ai.response.time_to_first_chunk",
    TIME_TO_FIRST_TOKEN_MS = "gen_ai.time_to_first_token_ms",
    INPUT_TOKENS = "gen_ai.usage.input_tokens",
    OUTPUT_TOKENS = "gen_ai.usage.output_tokens",
    CACHE_READ_TOKENS = "gen_ai.usage.cache_read.input_tokens",
    CACHE_WRITE_TOKENS = "gen_ai.usage.cache_creation.input_tokens",
    REASONING_TOKENS = "gen_ai.usage.reasoning.output_tokens",
    COST = "gen_ai.usage.cost",
    MISSING_COST = "gen_ai.missing_cost",
    UNREAD = "gen_ai.unread",
    COUNTED_IN = "gen_ai.counted_in",
    SERVICE_TIER = "openai.response.service_tier",

    // The names by modality are those of the conventions' draft after v1.41.1.
    AUDIO_INPUT_TOKENS = "gen_ai.usage.audio.input_tokens",
    AUDIO_OUTPUT_TOKENS = "gen_ai.usage.audio.output_tokens",
    AUDIO_CACHE_READ_TOKENS = "gen_ai.usage.audio.cache_read.input_tokens",
    IMAGE_INPUT_TOKENS = "gen_ai.usage.image.input_tokens",
    IMAGE_OUTPUT_TOKENS = "gen_ai.usage.image.output_tokens",
    IMAGE_CACHE_READ_TOKENS = "gen_ai.usage.image.cache_read.input_tokens",
    VIDEO_INPUT_TOKENS = "gen_ai.usage.video.input_tokens",
    VIDEO_OUTPUT_TOKENS = "gen_ai.usage.video.output_tokens",
    HOUR_CACHE_WRITE_TOKENS = "gen_ai.usage.cache_creation.1h.input_tokens",
    AUDIO_SECONDS = "gen_ai.usage.audio_seconds",
    CHARACTERS = "gen_ai.usage.characters",
    PAGES = "gen_ai.usage.pages",
    WEB_SEARCHES = "gen_ai.usage.web_searches",
    FILE_SEARCHES = "gen_ai.usage.file_searches",
    RERANK_SEARCHES = "gen_ai.usage.rerank_searches",
    CODE_EXECUTIONS = "gen_ai.usage.code_executions",
    GENERATED_IMAGES = "gen_ai.usage.generated_images",
    OTHER_MODELS = "gen_ai.other_models",

    FINGERPRINT_KEY_ID = "gen_ai.fingerprint.key_id",
    TOOLS_FINGERPRINT = "gen_ai.fingerprint.tools",
    SYSTEM_FINGERPRINT = "gen_ai.fingerprint.system",
    HISTORY_FINGERPRINT = "gen_ai.fingerprint.history",

    INPUT_MESSAGES = "gen_ai.input.messages",
    OUTPUT_MESSAGES = "gen_ai.output.messages",
    SYSTEM_INSTRUCTIONS = "gen_ai.system_instructions",
    TOOL_DEFINITIONS = "gen_ai.tool.definitions",
    TOOL_ARGUMENTS = "gen_ai.tool.call.arguments",
    TOOL_RESULT = "gen_ai.tool.call.result",
    QUERY = "gen_ai.retrieval.query.text",
    DOCUMENTS = "gen_ai.retrieval.documents",
    CHUNK_INDEX = "gen_ai.chunk.index",
    CHUNK_CONTENT = "gen_ai.chunk.content",

    EVALUATION_NAME = "gen_ai.evaluation.name",
    EVALUATION_SCORE = "gen_ai.evaluation.score.value",
    EVALUATION_LABEL = "gen_ai.evaluation.score.label",
    EVALUATION_UNITS = "gen_ai.evaluation.score.units",
    EVALUATION_PASSED = "gen_ai.evaluation.passed",
    EVALUATION_EXPLANATION = "gen_ai.evaluation.explanation",
    EVALUATION_EXECUTED = "gen_ai.evaluation.executed",
    EVALUATION_ATTRIBUTES = "gen_ai.evaluation.attributes",
    EVALUATOR = "gen_ai.evaluation.evaluator",
    EVALUATOR_LATENCY_MS = "gen_ai.evaluation.latency_ms",
    EVALUATOR_MODEL = "gen_ai.evaluation.model",
    EVALUATOR_INPUT_TOKENS = "gen_ai.evaluation.usage.input_tokens",
    EVALUATOR_OUTPUT_TOKENS = "gen_ai.evaluation.usage.output_tokens",
    EVALUATOR_COST = "gen_ai.evaluation.usage.cost",
    BATCH_ID = "gen_ai.evaluation.batch.id",
    BATCH_SIZE = "gen_ai.evaluation.batch.size",
    BATCH_ERRORS = "gen_ai.evaluation.batch.errors",
}

/// The point event for a piece of a streamed reply.
pub const CHUNK_EVENT: &str = "gen_ai.content.chunk";
/// The point event for one evaluation result.
pub const EVALUATION_EVENT: &str = "gen_ai.evaluation.result";

/// The keys of what went into an operation.
pub static INPUT_CONTENT: &[Key] =
    &[SYSTEM_INSTRUCTIONS, TOOL_DEFINITIONS, INPUT_MESSAGES, TOOL_ARGUMENTS, QUERY];
/// The keys of what came out of an operation.
pub static OUTPUT_CONTENT: &[Key] = &[OUTPUT_MESSAGES, TOOL_RESULT, DOCUMENTS];

static OTHER_CONTENT: &[Key] = &[CHUNK_CONTENT, EVALUATION_EXPLANATION];

/// Whether values under `key` are content.
pub fn is_content(key: &str) -> bool {
    names_content(key.as_bytes())
}

pub(crate) fn names_content(key: &[u8]) -> bool {
    for keys in [INPUT_CONTENT, OUTPUT_CONTENT, OTHER_CONTENT] {
        for known in keys {
            if known.as_bytes() == key {
                return true;
            }
        }
    }
    false
}
