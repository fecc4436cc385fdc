// The time axis above the waterfall. Dragging along it zooms to that part.
/** @import { Zoom } from "./zoom.js" */
import { duration } from "../format.js";
import { useDrag } from "../widgets/drag.jsx";

const MAX_TICKS = 6;

/** @param {{ zoom: Zoom }} props */
export function Axis({ zoom }) {
  const { handlers, mark } = useDrag((left, right) =>
    zoom.show({ start: zoom.range.start + zoom.width * left, end: zoom.range.start + zoom.width * right }),
  );
  return (
    <div class="axis" title="Drag to zoom" {...handlers}>
      {ticks(zoom).map(({ time, label }) => (
        <span class="tick" style={{ left: `${zoom.percent(time)}%` }}>{label}</span>
      ))}
      {mark}
    </div>
  );
}

/**
 * Round times within the view, each with enough digits to tell it from the next.
 * @param {Zoom} zoom
 */
function ticks({ range, width }) {
  const power = 10 ** Math.floor(Math.log10(width / MAX_TICKS));
  const step = power * ([1, 2, 5].find((multiple) => width / (power * multiple) <= MAX_TICKS) ?? 10);
  const digits = Math.max(3, Math.ceil(Math.log10(range.end / step)) + 1);
  const found = [];
  // A label too near the right edge would be cut off.
  for (let index = Math.ceil(range.start / step); index * step < range.end - width / 12; index += 1) {
    found.push({ time: index * step, label: duration(index * step, digits) });
  }
  return found;
}
