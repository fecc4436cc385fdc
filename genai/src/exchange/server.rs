//! Who serves a call, and so whose prices apply.
//!
//! The first that knows decides: the application's route, the host, the API, and then the model. A model that only its
//! maker hosts has come through a gateway, and has the maker's price. Any other is `self_hosted` on a private address,
//! and has its host's name elsewhere. Neither is in any price list.

use http::Uri;
use spanbus::Text;
use spanbus::internal::hosts::is_private;

use super::route::Route;
use crate::Invocation;

/// The conventions' names, by how the host ends. The price list knows more hosts.
const HOSTS: [(&str, &str); 22] = [
    ("aiplatform.googleapis.com", "gcp.vertex_ai"),
    ("generativelanguage.googleapis.com", "gcp.gemini"),
    (".openai.azure.com", "azure.ai.openai"),
    (".cognitiveservices.azure.com", "azure.ai.openai"),
    (".ai.azure.com", "azure.ai.openai"),
    ("api.anthropic.com", "anthropic"),
    ("api.cerebras.ai", "cerebras"),
    ("api.cohere.ai", "cohere"),
    ("api.cohere.com", "cohere"),
    ("api.deepseek.com", "deepseek"),
    ("api.fireworks.ai", "fireworks"),
    (".githubcopilot.com", "github-copilot"),
    ("api.groq.com", "groq"),
    (".mistral.ai", "mistral_ai"),
    ("api.moonshot.ai", "moonshot"),
    ("api.openai.com", "openai"),
    ("api.perplexity.ai", "perplexity"),
    ("api.together.ai", "together"),
    ("api.together.xyz", "together"),
    ("api.venice.ai", "venice"),
    ("api.x.ai", "x_ai"),
    ("openrouter.ai", "openrouter"),
];

/// How gateways name the provider before a model. Makers are left out, since an open model's folder has their name.
const FOLDERS: [(&str, &str); 7] = [
    ("bedrock/", "aws.bedrock"),
    ("cerebras/", "cerebras"),
    ("fireworks_ai/", "fireworks"),
    ("groq/", "groq"),
    ("openrouter/", "openrouter"),
    ("perplexity/", "perplexity"),
    ("together_ai/", "together"),
];

/// How the names begin of the models that no one but their maker has.
const CLOSED_MODELS: [(&str, &[&str]); 8] = [
    ("anthropic", &["claude"]),
    (
        "cohere",
        &[
            "command-a-03-2025",
            "embed-english",
            "embed-multilingual",
            "embed-v",
            "rerank-english",
            "rerank-multi",
            "rerank-v",
        ],
    ),
    ("deepseek", &["deepseek-chat", "deepseek-reasoner"]),
    ("gcp.gemini", &["gemini"]),
    (
        "openai",
        &[
            "chatgpt-",
            "codex-",
            "dall-e",
            "ft:gpt",
            "gpt-3.5",
            "gpt-4",
            "gpt-5",
            "gpt-6",
            "gpt-audio",
            "gpt-image",
            "gpt-realtime",
            "o1",
            "o3",
            "o4",
            "text-embedding-3",
            "text-embedding-ada",
            "tts-1",
            "whisper-1",
        ],
    ),
    ("perplexity", &["sonar"]),
    ("voyageai", &["rerank-2", "voyage"]),
    ("x_ai", &["grok"]),
];

/// Where a request goes.
#[derive(Clone, Debug)]
pub struct Server {
    host: Option<String>,
    port: u16,
    /// Whether a route or the host says who it is.
    pub(super) is_known: bool,
    /// Its provider, whatever the model.
    provider: Option<Text>,
}

impl Server {
    /// The server at `url`. Unless a route or the host says who that is, it is `otherwise`, or else the model says.
    pub fn at(url: &Uri, otherwise: Option<&str>) -> Self {
        let host = host(url).map(|host| host.trim_end_matches('.').to_ascii_lowercase());
        let by_host = || provider_at(host.as_deref()?, url.path()).map(Text::new);
        let known = Route::of(url).provider.or_else(by_host);
        Self {
            host,
            port: port(url),
            is_known: known.is_some(),
            provider: known.or(otherwise.map(Text::new)),
        }
    }

    /// Notes what a reply shows of it.
    pub fn look_at(&mut self, body: &serde_json::Value) {
        if body["system_fingerprint"] == "fp_ollama" {
            self.runs_models("ollama");
        } else if body["timings"].get("predicted_n").is_some() {
            self.runs_models("llama.cpp");
        }
    }

    /// Notes that it is a program which runs models itself, whatever name it serves them under.
    pub(super) fn runs_models(&mut self, program: &'static str) {
        self.provider.get_or_insert(program.into());
    }

    /// Sets the call's server and provider. Call it again once the model that answered is known.
    pub fn describe(&self, call: &mut Invocation) {
        let by_model = || {
            let folder = call.request_model.as_deref().and_then(provider_by_folder);
            // A public gateway may answer under a name of its own. A private server that does so runs that model.
            let asked_for = call.request_model.as_deref().filter(|_| !self.is_private());
            folder.or(call.model().and_then(|model| maker_of(model))).or(asked_for.and_then(maker_of))
        };
        let by_address = || Some(if self.is_private() { "self_hosted" } else { self.host.as_deref()? });
        call.provider = self.provider.clone().or_else(|| by_model().or_else(by_address).map(Text::new));
        call.server_address = self.host.as_deref().map(Text::new);
        call.server_port = self.host.as_ref().map(|_| self.port);
    }

    fn is_private(&self) -> bool {
        self.host.as_deref().is_some_and(is_private)
    }
}

#[cfg_attr(not(feature = "prices"), expect(unused_variables))]
fn provider_at(host: &str, path: &str) -> Option<&'static str> {
    if host.starts_with("bedrock-") && host.contains(".amazonaws.com") {
        return Some("aws.bedrock");
    }
    let named = HOSTS.iter().find(|(ending, _)| host.ends_with(ending)).map(|(_, provider)| *provider);
    #[cfg(feature = "prices")]
    if named.is_none() && !is_private(host) {
        return crate::prices::bundled::provider_at(&format!("https://{host}{path}"));
    }
    named
}

fn provider_by_folder(model: &str) -> Option<&'static str> {
    FOLDERS.iter().find(|(folder, _)| model.starts_with(folder)).map(|(_, provider)| *provider)
}

fn maker_of(model: &str) -> Option<&'static str> {
    let name = model.rsplit('/').next()?.to_ascii_lowercase();
    if name.contains("anthropic.claude") {
        return Some("aws.bedrock");
    }
    // Only Mistral's own service has a `-latest` of its open models.
    if name.ends_with("-latest") && name.split('-').next()?.ends_with("tral") {
        return Some("mistral_ai");
    }
    let is_a_file = name.ends_with(".gguf");
    let maker = CLOSED_MODELS.iter().find(|(_, starts)| starts.iter().any(|start| name.starts_with(start)));
    maker.filter(|_| !is_a_file).map(|(maker, _)| *maker)
}

pub(super) fn host(url: &Uri) -> Option<&str> {
    Some(url.host()?.trim_matches(['[', ']']))
}

pub(super) fn port(url: &Uri) -> u16 {
    url.port_u16().unwrap_or(if url.scheme_str() == Some("https") { 443 } else { 80 })
}
