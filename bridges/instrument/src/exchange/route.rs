//! Which provider and API a URL belongs to.

use http::Uri;
use serde_json::Value as Json;
use spanbus_genai::Invocation;
use spanbus_genai::providers::Api;

/// By how the path ends.
const APIS: [(&str, Api); 6] = [
    ("/chat/completions", Api::OpenAiChat),
    ("/responses", Api::OpenAiResponses),
    ("/embeddings", Api::OpenAiEmbeddings),
    ("/messages", Api::AnthropicMessages),
    (":generateContent", Api::Gemini),
    (":streamGenerateContent", Api::Gemini),
];

/// By how the host ends. Any other host is taken to serve the models of the API's maker.
const PROVIDERS: [(&str, &str); 15] = [
    ("aiplatform.googleapis.com", "gcp.vertex_ai"),
    ("generativelanguage.googleapis.com", "gcp.gemini"),
    (".azure.com", "azure.ai.openai"),
    ("api.anthropic.com", "anthropic"),
    ("api.cerebras.ai", "cerebras"),
    ("api.cohere.ai", "cohere"),
    ("api.deepseek.com", "deepseek"),
    ("api.fireworks.ai", "fireworks"),
    ("api.groq.com", "groq"),
    ("api.mistral.ai", "mistral_ai"),
    ("api.moonshot.ai", "moonshot"),
    ("api.perplexity.ai", "perplexity"),
    ("api.together.xyz", "together"),
    ("api.x.ai", "x_ai"),
    ("openrouter.ai", "openrouter"),
];

pub(super) fn api(url: &Uri) -> Option<Api> {
    let path = url.path().trim_end_matches('/');
    APIS.iter().find(|(ending, _)| path.ends_with(ending)).map(|(_, api)| *api)
}

/// The call that `request` describes. Other services have paths such as `/messages` too, so it must name a
/// model and have an input.
pub(super) fn invocation(api: Api, url: &Uri, request: &Json) -> Option<Invocation> {
    if ["messages", "input", "contents", "prompt"].iter().all(|key| request.get(key).is_none()) {
        return None;
    }
    let mut invocation = api.read_request(request);
    if invocation.request_model.is_none() {
        invocation.request_model = Some(model_in(url.path())?.into());
    }
    if url.path().ends_with(":streamGenerateContent") {
        invocation.stream = Some(true);
    }
    set_server(&mut invocation, url);
    Some(invocation)
}

pub(crate) fn set_server(invocation: &mut Invocation, url: &Uri) {
    let Some(host) = host(url) else { return };
    if let Some((_, provider)) = PROVIDERS.iter().find(|(ending, _)| host.ends_with(ending)) {
        invocation.provider = Some((*provider).into());
    }
    invocation.server_address = Some(host.to_owned().into());
    invocation.server_port = Some(port(url));
}

/// Gemini has the model in the path, and Azure the name of its deployment.
fn model_in(path: &str) -> Option<String> {
    let (_, rest) = path.split_once("/models/").or(path.split_once("/deployments/"))?;
    rest.split([':', '/']).next().map(String::from)
}

pub(super) fn host(url: &Uri) -> Option<&str> {
    Some(url.host()?.trim_matches(['[', ']']))
}

pub(super) fn port(url: &Uri) -> u16 {
    url.port_u16().unwrap_or(if url.scheme_str() == Some("https") { 443 } else { 80 })
}
