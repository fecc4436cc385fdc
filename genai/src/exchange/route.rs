//! Which API a path belongs to: the table, and the [`Route`]s that an application adds.

use http::Uri;
use percent_encoding::percent_decode_str;
use serde_json::Value as Json;
use spanbus::Text;

use self::Needs::{Input, InputIfSeen, Model, Nothing};
use crate::providers::Api::{self, *};
use crate::settings::with_settings;

/// What an unusual host or path is. Give it to [`Settings::route`](crate::Settings::route).
///
/// ```
/// use spanbus_genai::Settings;
/// use spanbus_genai::exchange::Route;
/// use spanbus_genai::providers::Api;
///
/// let route = Route::new().host("llm.example.com").path("/answer").api(Api::OpenAiChat).provider("openai");
/// spanbus_genai::configure(Settings::current().route(route.model("gpt-4o")));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use = "pass it to `Settings::route`"]
pub struct Route {
    host: Option<String>,
    path: Option<String>,
    pub(super) api: Option<Api>,
    pub(super) provider: Option<Text>,
    pub(super) model: Option<Text>,
}

impl Route {
    /// A route for every request, which says nothing of them.
    pub fn new() -> Self {
        Self::default()
    }

    /// Limits it to this host, which may have a port, as in `localhost:8080`.
    pub fn host(self, host: impl AsRef<str>) -> Self {
        Self { host: Some(host.as_ref().to_owned()), ..self }
    }

    /// Limits it to the paths that end so.
    pub fn path(self, ending: impl AsRef<str>) -> Self {
        Self { path: Some(ending.as_ref().trim_end_matches('/').to_owned()), ..self }
    }

    /// Reads each `POST` there as a model call in this API, unless it has no [`path`](Self::path) and the request's is
    /// a known one. Without this, the path decides.
    pub fn api(self, api: Api) -> Self {
        Self { api: Some(api), ..self }
    }

    /// Names the provider, whose prices then apply.
    pub fn provider(self, provider: impl AsRef<str>) -> Self {
        Self { provider: Some(Text::new(provider.as_ref())), ..self }
    }

    /// Names the model, in the place of the one in the request.
    pub fn model(self, model: impl AsRef<str>) -> Self {
        Self { model: Some(Text::new(model.as_ref())), ..self }
    }

    /// What the application's routes say of `url`.
    pub(super) fn of(url: &Uri) -> Self {
        let mut all = Self::new();
        with_settings(|settings| {
            for route in settings.routes.iter().filter(|route| route.covers(url)) {
                if route.api.is_some() {
                    (all.api, all.path) = (route.api, route.path.clone());
                }
                all.provider = route.provider.clone().or(all.provider.take());
                all.model = route.model.clone().or(all.model.take());
            }
        });
        all
    }

    fn covers(&self, url: &Uri) -> bool {
        let host = url.host().unwrap_or_default();
        let with_port = format!("{host}:{}", super::server::port(url));
        self.host
            .as_ref()
            .is_none_or(|own| own.eq_ignore_ascii_case(host) || own.eq_ignore_ascii_case(&with_port))
            && self.path.as_ref().is_none_or(|ending| path_of(url).ends_with(ending))
    }

    /// The endpoint that `url` is, if it may be a model's.
    pub(super) fn endpoint(&self, url: &Uri) -> Option<Endpoint> {
        let path = path_of(url);
        let known =
            ENDPOINTS.iter().find(|known| path.ends_with(known.ending) && path.contains(known.within));
        // Vertex AI counts Claude's tokens at the path of a model with this name.
        let known = known.copied().filter(|_| !path.contains("/count-tokens:"));
        match (known, self.api) {
            (Some(known), Some(api)) if known.api == api || self.path.is_none() => {
                Some(Endpoint { needs: Nothing, ..known })
            }
            (_, Some(api)) => Some(at("", api, "", Nothing)),
            (known, None) => known,
        }
    }
}

/// What a request must have to be a model call. Other services have paths such as `/messages` too.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Needs {
    Nothing,
    /// An input, unless its body is still to be sent.
    InputIfSeen,
    Input,
    /// An input and a model.
    Model,
}

#[derive(Clone, Copy)]
pub(super) struct Endpoint {
    ending: &'static str,
    /// What the path must have before that.
    within: &'static str,
    pub(super) api: Api,
    /// Empty for the API's usual one.
    pub(super) operation: &'static str,
    needs: Needs,
    /// Who serves it, if only one does.
    pub(super) provider: Option<&'static str>,
    pub(super) output_type: Option<&'static str>,
}

const fn at(ending: &'static str, api: Api, operation: &'static str, needs: Needs) -> Endpoint {
    Endpoint { ending, within: "", api, operation, needs, provider: None, output_type: None }
}

impl Endpoint {
    const fn within(self, within: &'static str) -> Self {
        Self { within, ..self }
    }

    const fn by(self, provider: &'static str) -> Self {
        Self { provider: Some(provider), ..self }
    }

    const fn giving(self, output_type: &'static str) -> Self {
        Self { output_type: Some(output_type), ..self }
    }
}

const BEDROCK: &str = "aws.bedrock";
const GEMINI: &str = "gcp.gemini";
const VERTEX: &str = "gcp.vertex_ai";

/// The first that fits counts.
const ENDPOINTS: &[Endpoint] = &[
    at("/chat/completions", OpenAiChat, "", InputIfSeen),
    at("/fim/completions", OpenAiChat, "text_completion", Nothing),
    at("/agents/completions", OpenAiChat, "", Input),
    at("/v1/completions", OpenAiChat, "text_completion", Input),
    at("/completions", OpenAiChat, "text_completion", Model),
    at("/v1/responses", OpenAiResponses, "", Input),
    at("/responses", OpenAiResponses, "", Model),
    at("/responses/compact", UsageOnly, "chat", Nothing),
    at("/v1/messages", AnthropicMessages, "", Input),
    at("/messages", AnthropicMessages, "", Model),
    at("/images/generations", UsageOnly, "", Nothing).giving("image"),
    at("/images/edits", UsageOnly, "", Nothing).giving("image"),
    at("/images/variations", UsageOnly, "", Nothing).giving("image"),
    at("/image/generate", UsageOnly, "", Model).giving("image"),
    at("/image/generation", UsageOnly, "", Input).giving("image"),
    at("/v1/videos", UsageOnly, "", Model),
    at("/v1/tts", UsageOnly, "", Nothing).giving("speech"),
    at("/audio/generation", UsageOnly, "", Nothing).giving("speech"),
    at("/audio/speech", UsageOnly, "", Nothing).giving("speech"),
    at("/audio/transcriptions", UsageOnly, "", Nothing).giving("text"),
    at("/audio/translations", UsageOnly, "", Nothing).giving("text"),
    at("/api/chat", Ollama, "", Model).by("ollama"),
    at("/api/generate", Ollama, "text_completion", Model).by("ollama"),
    at("/api/embed", UsageOnly, "embeddings", Model).by("ollama"),
    at("/api/embeddings", UsageOnly, "embeddings", Model).by("ollama"),
    at("/v1/embeddings", OpenAiEmbeddings, "", Input),
    at("/embeddings", OpenAiEmbeddings, "", Model),
    at("/multimodalembeddings", UsageOnly, "embeddings", Nothing),
    at("/contextualizedembeddings", UsageOnly, "embeddings", Nothing),
    at("/embed", UsageOnly, "embeddings", Model),
    at("/rerank", UsageOnly, "reranking", Input),
    at("/reranking", UsageOnly, "reranking", Input),
    at("/v1/chat", UsageOnly, "chat", Model),
    at("/v2/chat", UsageOnly, "chat", Model),
    at("/v1/ocr", UsageOnly, "", Model).giving("text"),
    at("/completion", UsageOnly, "text_completion", Input),
    at("/infill", UsageOnly, "text_completion", Input),
    at(":generateContent", Gemini, "", Nothing).by(GEMINI),
    at(":streamGenerateContent", Gemini, "", Nothing).by(GEMINI),
    at(":embedContent", UsageOnly, "embeddings", Nothing).by(GEMINI),
    at(":batchEmbedContents", UsageOnly, "embeddings", Nothing).by(GEMINI),
    at("/interactions", UsageOnly, "", Input).within("/v1beta").by(GEMINI),
    at("/interactions", UsageOnly, "", Model).by(GEMINI),
    at(":predict", UsageOnly, "embeddings", Nothing).within("embedding").by(VERTEX),
    at(":predict", UsageOnly, "", Nothing).within("/models/imagen").by(GEMINI).giving("image"),
    at(":predictLongRunning", UsageOnly, "", Nothing).by(GEMINI),
    at(":rawPredict", AnthropicMessages, "", Nothing).within("/publishers/anthropic/").by(VERTEX),
    at(":streamRawPredict", AnthropicMessages, "", Nothing).within("/publishers/anthropic/").by(VERTEX),
    at(":rawPredict", OpenAiChat, "", Nothing).within("/publishers/").by(VERTEX),
    at(":streamRawPredict", OpenAiChat, "", Nothing).within("/publishers/").by(VERTEX),
    at("/converse", BedrockConverse, "", Nothing).within("/model/").by(BEDROCK),
    at("/converse-stream", BedrockConverse, "", Nothing).within("/model/").by(BEDROCK),
    at("/invoke", UsageOnly, "", Nothing).within("/model/").by(BEDROCK),
    at("/invoke-with-response-stream", UsageOnly, "", Nothing).within("/model/").by(BEDROCK),
];

/// The keys under which a request has what the model is to work on.
pub(super) const INPUT_KEYS: [&str; 16] = [
    "content",
    "contents",
    "document",
    "documents",
    "input",
    "inputText",
    "input_prefix",
    "inputs",
    "instances",
    "images",
    "message",
    "messages",
    "previous_response_id",
    "prompt",
    "requests",
    "texts",
];

impl Endpoint {
    /// Whether `request` is a model call. It is `None` if it is still to be sent, and null if it cannot be read.
    pub(super) fn takes(&self, request: Option<&Json>, is_known_host: bool, has_model: bool) -> bool {
        // Chat services post a `content` or a `message` to paths that end as these do.
        let is_input = |key: &&str| has_model || *key != "content" && (is_known_host || *key != "message");
        let has_input =
            |request: &Json| INPUT_KEYS.into_iter().filter(is_input).any(|key| request.get(key).is_some());
        match (self.needs, request) {
            (Nothing, _) | (InputIfSeen, None) => true,
            (_, None | Some(Json::Null)) => is_known_host,
            (InputIfSeen | Input, Some(request)) => has_input(request),
            (Model, Some(request)) => has_input(request) && (has_model || is_known_host),
        }
    }

    /// Bedrock's `invoke` takes each model's own API.
    pub(super) fn for_request(self, request: &Json, model: &str) -> Self {
        if self.provider != Some(BEDROCK) || self.api != UsageOnly {
            self
        } else if request.get("anthropic_version").is_some() && request.get("messages").is_some() {
            Self { api: AnthropicMessages, ..self }
        } else if model.contains("embed") {
            Self { operation: "embeddings", ..self }
        } else if model.contains("rerank") {
            Self { operation: "reranking", ..self }
        } else {
            self
        }
    }

    /// Whether the path itself asks for a stream.
    pub(super) fn is_stream(&self) -> bool {
        self.ending.contains("stream")
    }

    /// The model that the path names: Bedrock's and Google's own, or the name of a deployment on Azure.
    pub(super) fn model_in(&self, url: &Uri) -> Option<Text> {
        let before_ending = path_of(url).strip_suffix(self.ending)?;
        let places = ["/models/", "/model/", "/deployments/", "/tunedModels/"];
        let (_, model) = places.iter().find_map(|place| before_ending.split_once(place))?;
        crate::wire::text(percent_decode_str(model.trim_end_matches("/v1")).decode_utf8_lossy().as_ref())
    }
}

fn path_of(url: &Uri) -> &str {
    url.path().trim_end_matches('/')
}
