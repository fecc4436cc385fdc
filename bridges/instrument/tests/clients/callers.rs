//! Each client behind one interface, traced or bare, so that one list of tests runs against all.

use async_openai::config::OpenAIConfig;
use futures::stream::LocalBoxStream;
use futures::{StreamExt, TryStreamExt};
use genai::chat::{ChatRequest, ChatStreamEvent};
use genai::resolver::{AuthData, Endpoint};
use http_body_util::BodyExt;
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use rig_agent::AgentBuilder;
use rig_core::providers::openai::{OpenAI, OpenAIConfig as RigConfig};
use serde_json::{Value, json};
use spanbus_instrument::{async_openai_0_43, genai_0_7, reqwest_0_13, rig_0_44, tower_0_5};
use tower::{Layer, ServiceExt};

use crate::QUESTION;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Library {
    AsyncOpenAi,
    Genai,
    Reqwest,
    OlderReqwest,
    Rig,
    Tower,
}

pub const LIBRARIES: [Library; 6] = [
    Library::AsyncOpenAi,
    Library::Genai,
    Library::Reqwest,
    Library::OlderReqwest,
    Library::Rig,
    Library::Tower,
];

#[derive(Clone, Debug)]
pub struct Caller {
    pub library: Library,
    pub is_traced: bool,
    pub url: String,
}

/// Each item as the library prints it.
pub type Pieces = LocalBoxStream<'static, Result<String, String>>;

fn text(error: impl ToString) -> String {
    error.to_string()
}

pub fn question(stream: bool) -> Value {
    json!({ "model": "gpt-4o", "stream": stream, "messages": [{ "role": "user", "content": QUESTION }] })
}

impl Caller {
    pub fn traced(library: Library, server: &spanbus_loopback::Server) -> Self {
        Self { library, is_traced: true, url: format!("{}/v1", server.url()) }
    }

    pub fn async_openai(&self) -> async_openai::Client<OpenAIConfig> {
        let client = async_openai::Client::with_config(
            OpenAIConfig::new().with_api_base(&self.url).with_api_key("key"),
        );
        if self.is_traced { client.with_http_service(async_openai_0_43::service()) } else { client }
    }

    pub fn genai(&self) -> genai::Client {
        let endpoint = Endpoint::from_owned(format!("{}/", self.url));
        let resolve = move |target| {
            Ok(genai::ServiceTarget {
                endpoint: endpoint.clone(),
                auth: AuthData::from_single("key"),
                ..target
            })
        };
        genai::Client::builder().with_service_target_resolver_fn(resolve).build().unwrap()
    }

    pub fn rig(&self) -> OpenAI {
        let client = RigConfig::new("key").with_base_url(&self.url).client();
        if self.is_traced { client.with_http(rig_0_44::http()) } else { client }
    }

    /// For the libraries that know only HTTP.
    async fn post(&self, body: Value) -> Result<Pieces, String> {
        fn parts<B: BodyExt<Data = bytes::Bytes, Error: ToString> + 'static>(
            response: http::Response<B>,
        ) -> (http::StatusCode, Pieces) {
            let piece = |piece: Result<bytes::Bytes, B::Error>| {
                Ok(String::from_utf8_lossy(&piece.map_err(text)?).into_owned())
            };
            (response.status(), response.into_body().into_data_stream().map(piece).boxed_local())
        }
        let (url, body) = (format!("{}/chat/completions", self.url), body.to_string());
        let request = http::Request::post(&url).body(body.clone()).unwrap();
        let (status, pieces) = match (self.library, self.is_traced) {
            (Library::Tower, true) => {
                let client = tower_0_5::layer().layer(Client::builder(TokioExecutor::new()).build_http());
                parts(client.oneshot(request).await.map_err(text)?)
            }
            (Library::Tower, false) => parts(
                Client::builder(TokioExecutor::new()).build_http().oneshot(request).await.map_err(text)?,
            ),
            (Library::OlderReqwest, true) => {
                let client = spanbus_instrument::reqwest_0_12::trace(reqwest_0_12::Client::new());
                parts::<reqwest_0_12::Body>(client.post(url).body(body).send().await.map_err(text)?.into())
            }
            (Library::OlderReqwest, false) => parts::<reqwest_0_12::Body>(
                reqwest_0_12::Client::new().post(url).body(body).send().await.map_err(text)?.into(),
            ),
            (_, true) => parts::<reqwest::Body>(
                reqwest_0_13::trace(reqwest::Client::new())
                    .post(url)
                    .body(body)
                    .send()
                    .await
                    .map_err(text)?
                    .into(),
            ),
            (_, false) => parts::<reqwest::Body>(
                reqwest::Client::new().post(url).body(body).send().await.map_err(text)?.into(),
            ),
        };
        if status.is_success() {
            Ok(pieces)
        } else {
            Err(format!("{status}: {}", pieces.try_collect::<String>().await?))
        }
    }

    pub async fn ask(&self) -> Result<String, String> {
        match self.library {
            Library::AsyncOpenAi => {
                let reply: Value =
                    self.async_openai().chat().create_byot(question(false)).await.map_err(text)?;
                Ok(reply.to_string())
            }
            Library::Genai => {
                let request = ChatRequest::from_user(QUESTION);
                let reply = if self.is_traced {
                    genai_0_7::trace(self.genai()).exec_chat("openai::gpt-4o", request, None).await
                } else {
                    self.genai().exec_chat("openai::gpt-4o", request, None).await
                };
                Ok(format!("{:?}", reply.map_err(text)?))
            }
            Library::Reqwest | Library::OlderReqwest | Library::Tower => {
                self.post(question(false)).await?.try_collect().await
            }
            Library::Rig => {
                let agent = AgentBuilder::new(self.rig().chat("gpt-4o")).name("assistant").build();
                Ok(agent.prompt(QUESTION).await.map_err(text)?.output().to_owned())
            }
        }
    }

    pub async fn stream(&self) -> Result<Pieces, String> {
        Ok(match self.library {
            Library::AsyncOpenAi => {
                let chunks = self.async_openai().chat().create_stream_byot::<_, Value>(question(true)).await;
                chunks.map_err(text)?.map(|chunk| chunk.map(text).map_err(text)).boxed_local()
            }
            Library::Genai => {
                let request = ChatRequest::from_user(QUESTION);
                let reply = if self.is_traced {
                    genai_0_7::trace(self.genai()).exec_chat_stream("openai::gpt-4o", request, None).await
                } else {
                    self.genai().exec_chat_stream("openai::gpt-4o", request, None).await
                };
                let piece = |event| match event {
                    ChatStreamEvent::Chunk(chunk) => chunk.content,
                    _ => String::new(),
                };
                reply.map_err(text)?.stream.map(move |event| event.map(piece).map_err(text)).boxed_local()
            }
            Library::Reqwest | Library::OlderReqwest | Library::Tower => self.post(question(true)).await?,
            Library::Rig => {
                let agent = AgentBuilder::new(self.rig().chat("gpt-4o")).name("assistant").build();
                let piece = |item| match item {
                    rig_agent::agent::MultiTurnStreamItem::StreamAssistantItem(item) => format!("{item:?}"),
                    _ => String::new(),
                };
                agent.prompt(QUESTION).stream().map(move |item| item.map(piece).map_err(text)).boxed_local()
            }
        })
    }

    /// The whole reply, by either way to ask.
    pub async fn call(&self, is_streamed: bool) -> Result<String, String> {
        if !is_streamed {
            return self.ask().await;
        }
        let (mut pieces, mut all) = (self.stream().await?, String::new());
        while let Some(piece) = pieces.next().await {
            all += &piece?;
        }
        Ok(all)
    }
}
