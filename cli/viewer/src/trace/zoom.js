// The part of a trace's time that the waterfall shows.
import { useState } from "preact/hooks";

/** @typedef {{ start: number, end: number }} Range */
/** @typedef {ReturnType<typeof useZoom>} Zoom */

/** A log's times are in whole microseconds, so there is nothing to see in much less. */
const MIN_WIDTH_MS = 0.01;

/** @param {number} duration of the whole trace */
export function useZoom(duration) {
  // With no chosen range, the view grows with a live trace.
  const [chosen, setChosen] = useState(/** @type {Range | undefined} */ (undefined));
  const whole = { start: 0, end: Math.max(duration, MIN_WIDTH_MS) };
  const range = chosen ?? whole;
  const width = range.end - range.start;

  /** @param {Range} wanted is moved, if need be, to lie inside the trace */
  function show(wanted) {
    const newWidth = Math.max(wanted.end - wanted.start, MIN_WIDTH_MS);
    const start = Math.max(0, Math.min(wanted.start, whole.end - newWidth));
    setChosen(newWidth < whole.end ? { start, end: start + newWidth } : undefined);
  }

  return {
    range,
    width,
    isZoomed: chosen !== undefined,
    show,
    reset: () => setChosen(undefined),

    /**
     * @param {number} factor below 1 to zoom in
     * @param {number} pivot the place that stays still: 0 is the left edge, and 1 the right
     */
    scale(factor, pivot = 0.5) {
      const start = range.start + width * pivot * (1 - factor);
      show({ start, end: start + width * factor });
    },

    /** @param {number} share of the view's width */
    pan(share) {
      show({ start: range.start + width * share, end: range.end + width * share });
    },

    /**
     * Where a time is, as a percentage of the view's width.
     * @param {number} time
     */
    percent: (time) => ((time - range.start) / width) * 100,
  };
}
