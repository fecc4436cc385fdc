//! `genai`'s types as ours.

use genai::ServiceTarget;
use genai::adapter::AdapterKind;
use genai::chat::{
    BinarySource, ChatMessage, ChatOptions, ChatRequest, ChatResponse, ChatRole, ContentPart, MessageContent,
    StopReason, StreamEnd, Tool, Usage,
};
use spanbus_genai::internal::call::Server;
use spanbus_genai::providers::Api;
use spanbus_genai::{Invocation, Message, Part, Tokens, ToolDefinition};

/// The API that an adapter speaks, if we can read it.
pub(super) fn api(adapter: AdapterKind) -> Option<Api> {
    use AdapterKind::{
        Anthropic, DeepSeek, Fireworks, Gemini, Groq, Mistral, Nebius, OpenAI, OpenAIResp, OpenRouter,
        Together, Xai,
    };
    match adapter {
        OpenAI | DeepSeek | Fireworks | Groq | Mistral | Nebius | OpenRouter | Together | Xai => {
            Some(Api::OpenAiChat)
        }
        OpenAIResp => Some(Api::OpenAiResponses),
        Anthropic => Some(Api::AnthropicMessages),
        Gemini => Some(Api::Gemini),
        _ => None,
    }
}

pub(super) fn server(target: &ServiceTarget) -> Server {
    let provider = match target.model.adapter_kind {
        // Many servers speak these.
        AdapterKind::OpenAI | AdapterKind::OpenAIResp | AdapterKind::Anthropic => None,
        AdapterKind::Gemini | AdapterKind::GeminiIx => Some("gcp.gemini"),
        AdapterKind::Vertex => Some("gcp.vertex_ai"),
        AdapterKind::BedrockApi => Some("aws.bedrock"),
        other => Some(other.as_lower_str()),
    };
    Server::at(&target.endpoint.base_url().parse().unwrap_or_default(), provider)
}

/// `genai` lets a name begin with its adapter, as in `groq::llama`.
pub(super) fn model(target: &ServiceTarget) -> Option<spanbus::Text> {
    target.model.model_name.to_string().rsplit("::").next().map(spanbus::Text::new)
}

pub(super) fn request(request: &ChatRequest, options: Option<&ChatOptions>) -> Invocation {
    let mut invocation = Invocation::new("chat");
    invocation.content.system_instructions = request.system.iter().cloned().map(Part::Text).collect();
    invocation.content.input_messages = request.messages.iter().map(message).collect();
    invocation.content.tool_definitions = request.tools.iter().flatten().map(tool).collect();
    if let Some(options) = options {
        invocation.temperature = options.temperature;
        invocation.top_p = options.top_p;
        invocation.max_tokens = options.max_tokens.map(u64::from);
        invocation.seed = options.seed.and_then(|seed| seed.try_into().ok());
    }
    invocation
}

fn message(message: &ChatMessage) -> Message {
    let role = match message.role {
        ChatRole::System => "system",
        ChatRole::User => "user",
        ChatRole::Assistant => "assistant",
        ChatRole::Tool => "tool",
    };
    Message::new(role, parts(&message.content))
}

fn parts(content: &MessageContent) -> Vec<Part> {
    let part = |part: &ContentPart| match part {
        ContentPart::Text(text) => Some(Part::Text(text.clone())),
        ContentPart::ReasoningContent(text) => Some(Part::Reasoning(text.clone())),
        ContentPart::ToolCall(call) => {
            Some(Part::tool_call(&call.call_id, &call.fn_name, call.fn_arguments.clone()))
        }
        ContentPart::ToolResponse(response) => {
            Some(Part::tool_response(&response.call_id, response.content.as_str()))
        }
        ContentPart::Binary(binary) => Some(match &binary.source {
            BinarySource::Url(url) => Part::uri(&binary.content_type, url),
            BinarySource::Base64(data) => Part::blob(&binary.content_type, data.len() / 4 * 3),
        }),
        ContentPart::ThoughtSignature(_) | ContentPart::Custom(_) => None,
    };
    content.parts().iter().filter_map(part).collect()
}

fn tool(tool: &Tool) -> ToolDefinition {
    let mut definition = ToolDefinition::function(tool.name.as_str());
    definition.description = tool.description.clone().map(Into::into);
    definition.parameters = tool.schema.clone();
    definition
}

pub(super) fn tokens(usage: &Usage) -> Tokens {
    let count = |count: Option<i32>| u64::try_from(count?).ok();
    let mut tokens = Tokens::new();
    tokens.input = count(usage.prompt_tokens);
    tokens.output = count(usage.completion_tokens);
    if let Some(details) = &usage.prompt_tokens_details {
        tokens.cache_read = count(details.cached_tokens);
        tokens.cache_write = count(details.cache_creation_tokens);
    }
    if let Some(details) = &usage.completion_tokens_details {
        tokens.reasoning = count(details.reasoning_tokens);
    }
    tokens
}

fn reply(parts: Vec<Part>, reason: Option<&StopReason>) -> Message {
    let message = Message::new("assistant", parts);
    match reason {
        None => message,
        Some(StopReason::Completed(_) | StopReason::StopSequence(_)) => message.finish_reason("stop"),
        Some(StopReason::MaxTokens(_)) => message.finish_reason("length"),
        Some(StopReason::ToolCall(_)) => message.finish_reason("tool_call"),
        Some(StopReason::ContentFilter(_)) => message.finish_reason("content_filter"),
        Some(StopReason::Other(reason)) => message.finish_reason(reason),
    }
}

pub(super) fn set_response(invocation: &mut Invocation, response: &ChatResponse) {
    invocation.tokens = tokens(&response.usage);
    invocation.response_id = response.response_id.clone().map(Into::into);
    invocation.response_model = Some(response.provider_model_iden.model_name.to_string().into());
    invocation.content.output_messages = vec![reply(parts(&response.content), response.stop_reason.as_ref())];
}

pub(super) fn set_stream_end(invocation: &mut Invocation, end: &StreamEnd) {
    invocation.tokens = end.captured_usage.as_ref().map(tokens).unwrap_or_default();
    invocation.response_id = end.captured_response_id.clone().map(Into::into);
    let parts = end.captured_content.as_ref().map(parts).unwrap_or_default();
    invocation.content.output_messages = vec![reply(parts, end.captured_stop_reason.as_ref())];
}
