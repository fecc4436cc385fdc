// Reads JSON without rounding the 64-bit integers that a payload may hold.

const LONG_INTEGER = /[:,[]-?\d{16}/;

/** @param {string} text */
export function parseExactly(text) {
  // A reviver makes parsing several times slower, so it is used only where it may be needed.
  return LONG_INTEGER.test(text) ? JSON.parse(text, keepDigits) : JSON.parse(text);
}

/**
 * @param {string} _key
 * @param {unknown} value
 * @param {{ source?: string }} [context] absent in older browsers, which round the number
 */
function keepDigits(_key, value, context) {
  const source = context?.source ?? "";
  const isRounded = typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(source);
  return isRounded ? BigInt(source) : value;
}

/**
 * Indented JSON, with those integers whole.
 * @param {unknown} value
 */
export function stringifyExactly(value) {
  // Only a browser that has `rawJSON` gave any `bigint`.
  const { rawJSON } = /** @type {JSON & { rawJSON: (text: string) => unknown }} */ (JSON);
  return JSON.stringify(value, (_key, part) => (typeof part === "bigint" ? rawJSON(String(part)) : part), 2);
}
