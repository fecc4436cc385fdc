// The critical path: at each moment, the span that the trace was waiting for.
//
// It is found backwards. A span waited for the child that ended last, and before that child began,
// for the one that had ended last by then. The gaps between those children are the span's own work.
// A span counts as lasting for as long as anything inside it does, as a handler's stream outlasts the handler.
/** @import { Span, Tree } from "./tree.js" */
/** @import { Range } from "./zoom.js" */

/** A child that runs past the next one's start by no more than this part of its length was still waited for. */
const OVERLAP = 0.05;

/**
 * @param {Tree} tree
 * @returns {Map<Span, Range[]>} for each span on the path, the parts of it that are its own work
 */
export function criticalPath(tree) {
  const path = new Map();
  const roots = tree.spans.filter((span) => !span.parent);
  const waiting = divide({ start: 0, end: tree.duration }, roots).awaited;
  for (let next = waiting.pop(); next; next = waiting.pop()) {
    const { own, awaited } = divide(next.range, next.span.children);
    const { end } = next.span;
    const whileOpen = own.map((range) => ({ start: range.start, end: Math.min(range.end, end) }));
    path.set(next.span, whileOpen.filter((range) => range.start < range.end));
    for (const child of awaited) waiting.push(child);
  }
  return path;
}

/**
 * Divides a span's time between its own work and the children that it waited for.
 * @param {Range} range
 * @param {Span[]} children
 */
function divide(range, children) {
  const own = [];
  const awaited = [];
  let time = range.end;
  for (const span of children.toSorted((one, other) => other.lastEnd - one.lastEnd)) {
    // A child that ran on for long after this time was not what the span waited for.
    const overlap = Math.min(span.lastEnd, range.end) - time;
    const end = Math.min(span.lastEnd, time);
    if (overlap > (span.lastEnd - span.start) * OVERLAP || span.start > time || end <= range.start) continue;
    if (end < time) own.push({ start: end, end: time });
    time = Math.max(span.start, range.start);
    awaited.push({ span, range: { start: time, end } });
  }
  if (time > range.start) own.push({ start: range.start, end: time });
  return { own, awaited };
}

/**
 * The path through a span and all that is inside it, the latest part first, for a row that is folded.
 * @param {Tree} tree
 * @param {Map<Span, Range[]>} path
 * @param {Span} span
 */
export function pathThrough(tree, path, span) {
  const first = tree.spans.indexOf(span);
  const ranges = tree.spans.slice(first, first + span.descendants + 1).flatMap((inner) => path.get(inner) ?? []);
  return ranges.sort((one, other) => other.start - one.start);
}
