//! The names of what an agent harness does. `docs/agent-vocabulary.md` has each one's fields.

// Operations.
pub const PROMPT: &str = "agent.prompt";
pub const TURN: &str = "agent.turn";
pub const TOOL_CALL: &str = "agent.tool_call";
pub const SKILL: &str = "agent.skill";
pub const PROMPT_TEMPLATE: &str = "agent.prompt_template";
pub const COMPACTION: &str = "agent.compaction";
pub const BRANCH_NAVIGATION: &str = "agent.branch_navigation";
pub const APPEND_ENTRY: &str = "agent.session.append_entry";
pub const SESSION_READ: &str = "session.read";
pub const SESSION_WRITE: &str = "session.write";
pub const PROVIDER_REQUEST: &str = "ai.provider.request";

// Point events.
pub const QUEUE_UPDATE: &str = "agent.queue_update";
pub const PROVIDER_RETRY: &str = "ai.provider.retry";
pub const FIRST_TOKEN: &str = "ai.provider.first_token";
pub const USAGE: &str = "ai.provider.usage";
