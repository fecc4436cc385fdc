// What a search looks at. `cli/src/view/search.rs` has the same rule, for the server.
/** @import { LogEvent, Value } from "../types" */
import { isWithheld } from "../genai.js";

/** @param {string} text */
export function words(text) {
  return text.toLowerCase().split(/\s+/).filter(Boolean);
}

/**
 * An event's name, span id, error and values in lower case, one to a line. Keys are left out.
 * @param {LogEvent} event
 */
export function searchableText(event) {
  const { name, spanId, error, payload, context } = event;
  const values = [name, spanId, error?.name, error?.message, error?.causes, payload, context];
  return values.flatMap(leaves).join("\n").toLowerCase();
}

/**
 * @param {Value | undefined} value
 * @returns {string[]}
 */
function leaves(value) {
  if (value === undefined || value === null || isWithheld(value)) return [];
  return typeof value === "object" ? Object.values(value).flatMap(leaves) : [String(value)];
}
