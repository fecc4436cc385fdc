// The critical path: at each moment, the span that the trace was waiting for.
//
// It is found backwards. A span waited for the child that ended last, and before that child began,
// for the one that had ended last by then. The gaps between those children are the span's own work.
/** @import { Span, Tree } from "./tree.js" */
/** @import { Range } from "./zoom.js" */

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
    path.set(next.span, own);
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
  for (const span of children.toSorted((one, other) => other.end - one.end)) {
    // A child that was still running at this time was not what the span waited for.
    if (span.end > time || span.end <= range.start) continue;
    if (span.end < time) own.push({ start: span.end, end: time });
    time = Math.max(span.start, range.start);
    awaited.push({ span, range: { start: time, end: span.end } });
  }
  if (time > range.start) own.push({ start: range.start, end: time });
  return { own, awaited };
}
