// The payload of a typed operation. The keys are those of `spanbus_genai::keys`.
/** @import { Fields, LogEvent, Usage, Value } from "./types" */

export const CHUNK_EVENT = "gen_ai.content.chunk";
export const EVALUATION_EVENT = "gen_ai.evaluation.result";

/** The keys that hold content, in the order in which it is read. */
export const CONTENT = [
  { key: "gen_ai.system_instructions", title: "System instructions", shape: "parts" },
  { key: "gen_ai.input.messages", title: "Input", shape: "history" },
  { key: "gen_ai.output.messages", title: "Output", shape: "messages" },
  { key: "gen_ai.tool.call.arguments", title: "Arguments", shape: "value" },
  { key: "gen_ai.tool.call.result", title: "Result", shape: "value" },
  { key: "gen_ai.retrieval.query.text", title: "Query", shape: "value" },
  { key: "gen_ai.retrieval.documents", title: "Documents", shape: "value" },
  { key: "gen_ai.tool.definitions", title: "Tools offered", shape: "value" },
];

const MODEL_KEYS = ["gen_ai.response.model", "gen_ai.request.model"];

/** For each kind of operation, the keys that may say what it is about, the best first. */
const SUBJECT_KEYS = {
  model: MODEL_KEYS,
  retrieval: ["gen_ai.data_source.id"],
  tool: ["gen_ai.tool.name"],
  agent: ["gen_ai.agent.name", "gen_ai.workflow.name"],
  task: ["gen_ai.task.name"],
  plain: [],
};

const WITHHELD_TYPES = ["string", "bytes", "array", "object", "number", "boolean"];

/**
 * The model, tool or agent that an operation is about.
 * @param {LogEvent} event
 * @param {import("./types").Kind} kind
 */
export function subject(event, kind) {
  const values = SUBJECT_KEYS[kind].map((key) => event.payload?.[key]);
  return values.find((value) => typeof value === "string");
}

/**
 * @param {LogEvent} event
 * @returns {Usage}
 */
export function usage(event) {
  return {
    inputTokens: numberAt(event, "gen_ai.usage.input_tokens"),
    outputTokens: numberAt(event, "gen_ai.usage.output_tokens"),
    cost: numberAt(event, "gen_ai.usage.cost"),
  };
}

/** @param {LogEvent} event */
export function timeToFirstToken(event) {
  return numberAt(event, "gen_ai.time_to_first_token_ms");
}

/**
 * @param {Value | undefined} value
 * @returns {value is Fields}
 */
export function isFields(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/**
 * Whether a value is the type and length that the privacy pass leaves in place of content.
 * @param {Value | undefined} value
 */
export function isWithheld(value) {
  return (
    isFields(value) &&
    Object.keys(value).length === 2 &&
    typeof value.length === "number" &&
    WITHHELD_TYPES.some((type) => type === value.type)
  );
}

/**
 * @param {LogEvent} event
 * @param {string} key
 */
function numberAt(event, key) {
  const value = event.payload?.[key];
  return typeof value === "number" ? value : undefined;
}
