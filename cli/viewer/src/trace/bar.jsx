// A span's place in time: its bar, and the marks on it.
/** @import { Span } from "./tree.js" */
/** @import { Range, Zoom } from "./zoom.js" */
import { duration, visible } from "../format.js";
import { CHUNK_EVENT, timeToFirstToken } from "../genai.js";

/** Of the marks that fall within this many percent of the view, only one is drawn. */
const MARK_SPACING = 0.4;

/** @param {{ span: Span, origin: number, zoom: Zoom, critical: Range[] }} props */
export function Bar({ span, origin, zoom, critical }) {
  const wait = timeToFirstToken(span.event);
  const points = span.points.filter((point) => point.name !== CHUNK_EVENT);
  const marks = points.map((point) => ({ name: point.name, time: point.timestamp - origin }));

  /** @param {Range} range */
  function box({ start, end }) {
    if (end < zoom.range.start || start > zoom.range.end) return { display: "none" };
    const left = Math.max(0, zoom.percent(start));
    return { left: `${left}%`, width: `${Math.min(100, zoom.percent(end)) - left}%` };
  }

  /** @param {number} time */
  function place(time) {
    return box({ start: time, end: time });
  }

  return (
    <div class="track">
      <span class="bar" style={box(span)} />
      {wait !== undefined && <span class="waiting" style={box({ start: span.start, end: span.start + wait })} />}
      {joined(critical, zoom).map((range) => <span class="critical" style={box(range)} />)}
      {spaced(marks, zoom).map(({ name, time }) => (
        <span class="point" title={visible(name)} style={place(time)} />
      ))}
      {wait !== undefined && (
        <span class="first-token" title={`First token after ${duration(wait)}`} style={place(span.start + wait)} />
      )}
    </div>
  );
}

/**
 * The marks in view that do not hide one another.
 * @param {{ name: string, time: number }[]} marks
 * @param {Zoom} zoom
 */
function spaced(marks, zoom) {
  const bySlot = new Map();
  for (const mark of marks) {
    const percent = zoom.percent(mark.time);
    if (percent >= 0 && percent <= 100) bySlot.set(Math.round(percent / MARK_SPACING), mark);
  }
  return [...bySlot.values()];
}

/**
 * The ranges in view, with those joined whose gap is too small to see, and without those that would be specks.
 * @param {Range[]} ranges the latest first
 * @param {Zoom} zoom
 */
function joined(ranges, zoom) {
  const smallestGap = (zoom.width * MARK_SPACING) / 100;
  /** @type {Range[]} */
  const drawn = [];
  for (const range of ranges) {
    if (range.end < zoom.range.start || range.start > zoom.range.end) continue;
    const later = drawn.at(-1);
    if (later && later.start - range.end < smallestGap) later.start = range.start;
    else drawn.push({ ...range });
  }
  return drawn.filter((range) => range.end - range.start >= smallestGap);
}
