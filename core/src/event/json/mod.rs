//! The event contract's field names, and events to and from it.

mod read;
pub mod repeated;
mod write;

const TYPE: &str = "type";
pub(super) const NAME: &str = "name";
const TRACE_ID: &str = "traceId";
const SPAN_ID: &str = "spanId";
const PARENT_SPAN_ID: &str = "parentSpanId";
const REMOTE_PARENT: &str = "remoteParent";
const TIMESTAMP: &str = "timestamp";
const DURATION: &str = "durationMs";
const OUTCOME: &str = "outcome";
const CONTEXT: &str = "context";
const PAYLOAD: &str = "payload";
const CONTENT_KEYS: &str = "contentKeys";
const ERROR: &str = "error";
const MESSAGE: &str = "message";
const CAUSES: &str = "causes";
const LOCATION: &str = "location";
const STACK: &str = "stack";
const SOURCE: &str = "source";
const MODULE: &str = "module";
const FILE: &str = "file";
const LINE: &str = "line";
const LIBRARY: &str = "library";
pub(super) const VERSION: &str = "version";
const SERVICE: &str = "service";
pub(super) const ENVIRONMENT: &str = "environment";
const KIND: &str = "kind";
const LINKS: &str = "links";
const TRACE_STATE: &str = "traceState";
const DROPPED_EVENTS: &str = "droppedEvents";
const TRACE_FLAGS: &str = "traceFlags";
