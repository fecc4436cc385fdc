//! Typed LLM, tool and agent operations, written as plain spanbus events under the names of the
//! OpenTelemetry GenAI conventions.
//!
//! Nothing is inferred: data is captured only by explicit calls. Prompts and replies are reduced
//! to their type and length unless the application turns capture on.
//!
//! ```
//! use spanbus_genai::{LlmInvocation, Tokens, set_input, set_output, set_tokens};
//!
//! fn ask(prompt: &str) -> String {
//!     LlmInvocation::new("gpt-4o").provider("openai").operation().run(|| {
//!         set_input(prompt);
//!         let reply = String::from("Paris."); // the call to the model
//!         set_output(&reply);
//!         set_tokens(Tokens::new().input(14).output(2));
//!         reply
//!     })
//! }
//!
//! let (_, captured) = spanbus::testing::capture(|| ask("What is the capital of France?"));
//! assert!(captured.tree().starts_with("chat gpt-4o") && !captured.tree().contains("France"));
//! ```
//!
//! `#[llm(model = "gpt-4o", provider = "openai")]` on the function does the same. Frameworks that
//! report through callbacks use a [`Handler`], and [`providers`] reads a provider's own JSON. With the `exchange`
//! feature, the module of that name reads any client's HTTP.
//!
//! Inner operations take the agent's name and id, the workflow's name and id, the conversation and the session. A name
//! and its id go together, so an inner agent never gets the outer agent's id.

mod capturing;
mod chunks;
mod completion;
mod content;
mod enrich;
mod evaluation;
#[cfg(feature = "exchange")]
pub mod exchange;
mod fingerprint;
mod handler;
mod identity;
#[doc(hidden)]
pub mod internal;
mod invocation;
pub mod keys;
mod kind;
mod layers;
mod log_targets;
mod nesting;
mod origin;
mod place;
mod prices;
pub mod providers;
#[cfg(feature = "redact")]
pub mod redact;
mod settings;
mod state;
mod typed;
mod unit;
mod wire;

#[doc(hidden)]
pub use spanbus as __spanbus;
#[cfg(feature = "macros")]
pub use spanbus_macros::{agent, embed, llm, retrieve, task, tool, workflow};

pub use crate::completion::{Completed, on_completion};
pub use crate::content::Contents;
pub use crate::content::given::{Capture, ToContent};
pub use crate::content::message::{Document, Message, Part, ToolDefinition};
pub use crate::enrich::{
    custom_attributes, emit_chunk, session, set_cost, set_error, set_input, set_metadata, set_model,
    set_output, set_retry_count, set_status_code, set_timed_out, set_tokens,
};
pub use crate::evaluation::{EvaluationResult, submit_evaluations};
pub use crate::handler::{Handler, Running};
pub use crate::invocation::{Invocation, Tokens};
pub use crate::kind::Kind;
pub use crate::place::ContentPlace;
pub use crate::prices::{Price, Prices, missing as missing_cost};
pub use crate::settings::{Settings, Validation, configure};
pub use crate::typed::{
    AgentInvocation, EmbeddingInvocation, LlmInvocation, RetrievalInvocation, Task, ToolCall, Workflow,
};

use spanbus::internal::sync::lock;
