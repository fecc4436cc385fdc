// Turns a trace's events into a tree of spans, with times counted from the trace's start.
//
// A log may lack a span's parent, or name parents in a circle. Every span is still in the tree
// exactly once. Nothing here recurses, because a trace can be deeper than the call stack.
/** @import { CacheMiss, Kind, LogEvent, Status, Trace } from "../types" */
import { duration } from "../format.js";
import { isFailure } from "../widgets/status.jsx";

/**
 * A row of the waterfall: a span, or a point event whose span is not in the log.
 * @typedef {object} Span
 * @property {string} id
 * @property {LogEvent} event
 * @property {Kind} kind
 * @property {Status} status
 * @property {boolean} repeatsInnerCalls
 * @property {CacheMiss} [cacheMiss]
 * @property {number} start
 * @property {number} end for an open span, the logs' latest time
 * @property {number} lastEnd the latest end of it or a span inside it
 * @property {LogEvent[]} points
 * @property {Span | undefined} parent
 * @property {Span[]} children by start
 * @property {number} depth
 * @property {number} descendants
 * @property {boolean} hasFailureInside
 */

/**
 * @typedef {object} Tree
 * @property {Span[]} spans each one followed by its descendants
 * @property {Map<string, Span>} byId
 * @property {number} origin the timestamp from which times are counted
 * @property {number} duration
 */

/**
 * @param {Trace} trace
 * @param {number} latest the time up to which its open spans have run
 * @returns {Tree}
 */
export function buildTree(trace, latest) {
  const events = [...trace.spans.map((span) => span.event), ...trace.points];
  const origin = events.reduce((first, event) => Math.min(first, startOf(event)), Infinity);

  /** @type {Map<string, Span>} */
  const byId = new Map();
  for (const { event, ...known } of trace.spans) {
    const span = { ...newSpan(event.spanId ?? "", event, origin), ...known };
    if (span.status === "open") span.end = Math.max(span.start, elapsed(origin, latest));
    byId.set(span.id, span);
  }
  for (const [index, point] of trace.points.entries()) {
    const owner = byId.get(point.spanId ?? "");
    const id = `event-${index}`;
    if (owner) owner.points.push(point);
    else byId.set(id, newSpan(id, point, origin));
  }

  const spans = arrange(byId);
  for (const span of spans.toReversed()) {
    span.lastEnd = Math.max(span.lastEnd, span.end);
    if (span.parent) {
      span.parent.lastEnd = Math.max(span.parent.lastEnd, span.lastEnd);
      span.parent.descendants += span.descendants + 1;
      span.parent.hasFailureInside ||= span.hasFailureInside || isFailure(span.status);
    }
  }
  // A score that comes long after its span does not stretch the time axis.
  return { spans, byId, origin, duration: spans.reduce((last, span) => Math.max(last, span.end), 0) };
}

/**
 * Where a failed trace's error began: its root's last failed child, that one's, and so on. Otherwise the root.
 * @param {Tree} tree
 */
export function firstToShow(tree) {
  let span = tree.spans[0];
  while (isFailure(span.status)) {
    const failed = span.children.filter((child) => isFailure(child.status));
    if (failed.length === 0) break;
    span = failed.reduce((last, child) => (child.end >= last.end ? child : last));
  }
  return span;
}

/**
 * A span's duration as text, or an open one's age. A point event has none.
 * @param {Span} span
 */
export function lengthOf({ event, status, start, end }) {
  if (status === "open") return `≥ ${duration(end - start)}`;
  return event.durationMs !== undefined && duration(event.durationMs);
}

/**
 * The spans that are not inside a folded one.
 * @param {Tree} tree
 * @param {ReadonlySet<string>} folded
 */
export function unfoldedSpans(tree, folded) {
  const shown = [];
  let index = 0;
  while (index < tree.spans.length) {
    const span = tree.spans[index];
    shown.push(span);
    index += folded.has(span.id) ? span.descendants + 1 : 1;
  }
  return shown;
}

/**
 * The time between two timestamps, in the whole microseconds that a log has.
 * @param {number} from
 * @param {number} to
 */
export function elapsed(from, to) {
  return Math.round((to - from) * 1000) / 1000;
}

/** @param {LogEvent} event */
function startOf(event) {
  return event.timestamp - (event.durationMs ?? 0);
}

/**
 * @param {string} id
 * @param {LogEvent} event
 * @param {number} origin
 * @returns {Span}
 */
function newSpan(id, event, origin) {
  return {
    id,
    event,
    kind: "plain",
    status: event.type === "start" ? "open" : (event.outcome ?? "ok"),
    repeatsInnerCalls: false,
    start: elapsed(origin, startOf(event)),
    end: elapsed(origin, event.timestamp),
    lastEnd: 0,
    points: [],
    parent: undefined,
    children: [],
    depth: 0,
    descendants: 0,
    hasFailureInside: false,
  };
}

/**
 * Links parents and children, and lists each span before its descendants.
 * @param {Map<string, Span>} byId
 */
function arrange(byId) {
  const byStart = [...byId.values()].sort((one, other) => one.start - other.start);
  const roots = [];
  for (const span of byStart) {
    const parent = byId.get(span.event.parentSpanId ?? "");
    if (parent) parent.children.push(span);
    else roots.push(span);
  }

  /** @type {Set<Span>} */
  const placed = new Set();
  // What is left after the roots hangs from a circle, which is cut at its earliest span.
  for (const root of [...roots, ...byStart]) {
    const waiting = placed.has(root) ? [] : [root];
    for (let span = waiting.pop(); span; span = waiting.pop()) {
      placed.add(span);
      span.children = span.children.filter((child) => !placed.has(child));
      for (const child of span.children.toReversed()) {
        child.parent = span;
        child.depth = span.depth + 1;
        waiting.push(child);
      }
    }
  }
  return [...placed];
}
