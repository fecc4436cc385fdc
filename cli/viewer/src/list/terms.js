// What a search's text asks for. A term is a word, a "quoted phrase", or a field with its exact value, as in `user:ada`.

const TERM = /(?:(user|session|model|name|since|until):)?(?:"((?:[^"\\]|\\.)*)"?|(\S+))/g;
const AGE = /^(\d+(?:\.\d+)?)([smhd])$/;
const DATE = /^\d{4}-\d\d-\d\d(?:$|[T ])/;

/** @type {Record<string, number>} */
const UNIT_MS = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/**
 * The values that the text gives each field. Words and phrases are under `text`.
 * @param {string} text
 */
export function parseTerms(text) {
  /** @type {Record<string, string[]>} */
  const terms = { text: [], user: [], session: [], model: [], name: [], since: [], until: [] };
  for (const [, field, quoted, word] of text.matchAll(TERM)) {
    const value = word ?? quoted.replace(/\\(["\\])/g, "$1");
    if (value !== "") terms[field ?? "text"].push(value);
  }
  return terms;
}

/**
 * The term that finds exactly this value.
 * @param {string} field
 * @param {string} value
 */
export function term(field, value) {
  return /[\s"]/.test(value) ? `${field}:"${value.replace(/["\\]/g, "\\$&")}"` : `${field}:${value}`;
}

/**
 * An age such as `2h`, or a time in the reader's own zone unless it names another. `NaN` if it is neither.
 * @param {string} text
 */
export function parseTime(text) {
  const age = AGE.exec(text);
  if (age) return Date.now() - Number(age[1]) * UNIT_MS[age[2]];
  // A date alone would be read as UTC.
  return DATE.test(text) ? Date.parse(text.length === 10 ? `${text}T00:00` : text) : NaN;
}
