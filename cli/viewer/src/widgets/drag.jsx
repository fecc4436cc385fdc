// Choosing a range by dragging across an element.
import { useState } from "preact/hooks";

/** A shorter drag, as a share of the element's width, is taken for a click. */
const MIN_DRAG = 0.01;

/**
 * Gives the handlers for the element, and the mark to put in it.
 * @param {(left: number, right: number) => void} onRange as shares of its width
 */
export function useDrag(onRange) {
  const [drag, setDrag] = useState(/** @type {{ from: number, to: number } | undefined} */ (undefined));
  const left = drag ? Math.min(drag.from, drag.to) : 0;
  const right = drag ? Math.max(drag.from, drag.to) : 0;

  /** @typedef {PointerEvent & { currentTarget: HTMLElement }} Pointing */
  const handlers = {
    /** @param {Pointing} event */
    onPointerDown(event) {
      event.currentTarget.setPointerCapture(event.pointerId);
      const share = shareAcross(event.currentTarget, event);
      setDrag({ from: share, to: share });
    },
    /** @param {Pointing} event */
    onPointerMove(event) {
      if (drag) setDrag({ ...drag, to: shareAcross(event.currentTarget, event) });
    },
    onPointerUp() {
      if (right - left >= MIN_DRAG) onRange(left, right);
      setDrag(undefined);
    },
    onPointerCancel: () => setDrag(undefined),
  };
  const mark = drag && <span class="drag" style={{ left: `${left * 100}%`, width: `${(right - left) * 100}%` }} />;
  return { handlers, mark };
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
