//! Each client behind one interface, traced or bare, so that one list of tests runs against all.

use async_openai::config::OpenAIConfig;
use futures::StreamExt;
use futures::stream::LocalBoxStream;
use genai::chat::{ChatRequest, ChatStreamEvent};
use genai::resolver::{AuthData, Endpoint};
use rig_agent::AgentBuilder;
use rig_core::providers::openai::{OpenAI, OpenAIConfig as RigConfig};
use serde_json::{Value, json};
use spanbus_instrument::{async_openai_0_43, genai_0_7, reqwest_0_13, rig_0_44};

use crate::QUESTION;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Library {
    AsyncOpenAi,
    Genai,
    Reqwest,
    Rig,
}

pub const LIBRARIES: [Library; 4] = [Library::AsyncOpenAi, Library::Genai, Library::Reqwest, Library::Rig];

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

    async fn post(&self, body: Value) -> Result<reqwest::Response, String> {
        let (client, url) = (reqwest::Client::new(), format!("{}/chat/completions", self.url));
        let response = if self.is_traced {
            reqwest_0_13::trace(client).post(url).json(&body).send().await.map_err(text)?
        } else {
            client.post(url).json(&body).send().await.map_err(text)?
        };
        match response.error_for_status_ref() {
            Ok(_) => Ok(response),
            Err(error) => Err(format!("{error}: {}", response.text().await.map_err(text)?)),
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
            Library::Reqwest => self.post(question(false)).await?.text().await.map_err(text),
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
            Library::Reqwest => {
                let next = |mut response: reqwest::Response| async move {
                    let piece = response.chunk().await.map_err(text)?;
                    Ok(piece.map(|piece| (String::from_utf8_lossy(&piece).into_owned(), response)))
                };
                futures::stream::try_unfold(self.post(question(true)).await?, next).boxed_local()
            }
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
