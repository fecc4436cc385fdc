// The time axis above the waterfall. Dragging along it zooms to that part.
/** @import { Zoom } from "./zoom.js" */
import { useState } from "preact/hooks";
import { duration } from "../format.js";

const MAX_TICKS = 6;

/** A shorter drag, as a share of the axis, is taken for a click. */
const MIN_DRAG = 0.01;

/** @param {{ zoom: Zoom }} props */
export function Axis({ zoom }) {
  const [drag, setDrag] = useState(/** @type {{ from: number, to: number } | undefined} */ (undefined));
  const left = drag ? Math.min(drag.from, drag.to) : 0;
  const right = drag ? Math.max(drag.from, drag.to) : 0;

  /** @param {PointerEvent & { currentTarget: HTMLElement }} event */
  function begin(event) {
    event.currentTarget.setPointerCapture(event.pointerId);
    const share = shareAcross(event.currentTarget, event);
    setDrag({ from: share, to: share });
  }

  function finish() {
    if (right - left >= MIN_DRAG) {
      zoom.show({ start: zoom.range.start + zoom.width * left, end: zoom.range.start + zoom.width * right });
    }
    setDrag(undefined);
  }

  return (
    <div
      class="axis"
      title="Drag to zoom"
      onPointerDown={begin}
      onPointerMove={(event) => drag && setDrag({ ...drag, to: shareAcross(event.currentTarget, event) })}
      onPointerUp={finish}
      onPointerCancel={() => setDrag(undefined)}
    >
      {ticks(zoom).map(({ time, label }) => (
        <span class="tick" style={{ left: `${zoom.percent(time)}%` }}>{label}</span>
      ))}
      {drag && <span class="drag" style={{ left: `${left * 100}%`, width: `${(right - left) * 100}%` }} />}
    </div>
  );
}

/**
 * How far across an element the pointer is, from 0 to 1.
 * @param {Element} element
 * @param {MouseEvent} event
 */
export function shareAcross(element, event) {
  const { left, width } = element.getBoundingClientRect();
  return Math.max(0, Math.min(1, (event.clientX - left) / width));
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
