// Numbers, times and untrusted text, as the page words them.
/** @import { Usage } from "./types" */

const NONE = "–";
const COUNT = new Intl.NumberFormat("en-US");
const CLOCK = new Intl.DateTimeFormat("en-US", {
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  hourCycle: "h23",
});

/** Control characters other than tabs and line ends, and those that reorder text. */
const UNSEEN = /(?![\t\n\r])[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

/**
 * Text from a log, with an escape in place of each character that could disguise it.
 * @param {string} text
 */
export function visible(text) {
  return text.replace(UNSEEN, (character) => `\\u{${character.charCodeAt(0).toString(16)}}`);
}

/** @param {number | undefined} number */
export function count(number) {
  return number === undefined ? NONE : COUNT.format(number);
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function plural(number, noun) {
  return `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * @param {number} ms
 * @param {number} digits how many significant digits to show
 */
export function duration(ms, digits = 3) {
  /** @param {number} number */
  const rounded = (number) => Number(number.toPrecision(digits));
  if (ms === 0) return "0";
  if (ms < 0.9995) return `${Math.round(ms * 1000)} µs`;
  if (ms < 999.5) return `${rounded(ms)} ms`;
  if (ms < 120_000) return `${rounded(ms / 1000)} s`;
  if (ms < 7_200_000) return `${rounded(ms / 60_000)} min`;
  return `${rounded(ms / 3_600_000)} h`;
}

/** @param {number} timestamp */
export function clock(timestamp) {
  return CLOCK.format(timestamp);
}

/** @param {number | undefined} dollars */
export function cost(dollars) {
  if (dollars === undefined) return NONE;
  if (dollars > 0 && dollars < 0.0001) return "<$0.0001";
  return `$${dollars.toFixed(dollars < 10 ? 4 : 2)}`;
}

/**
 * A total that lacks some calls is only a least cost.
 * @param {Usage} usage
 */
export function totalCost(usage) {
  if (!usage.callsWithoutCost) return cost(usage.cost);
  return usage.cost === undefined ? "unknown" : `≥${cost(usage.cost)}`;
}

/** @param {Usage} usage */
export function hasTokens(usage) {
  return usage.inputTokens !== undefined || usage.outputTokens !== undefined;
}

/** @param {Usage} usage */
export function tokens(usage) {
  return hasTokens(usage) ? `${count(usage.inputTokens)} → ${count(usage.outputTokens)}` : NONE;
}
