// Keyboard shortcuts. They give way to typing, to dialogs and to the browser's own.
import { useLayoutEffect } from "preact/hooks";

/** @param {Record<string, () => void>} actions by `KeyboardEvent.key` */
export function useKeys(actions) {
  useLayoutEffect(() => {
    /** @param {KeyboardEvent} event */
    function onKeyDown(event) {
      if (Object.hasOwn(actions, event.key) && !isForSomethingElse(event)) {
        event.preventDefault();
        actions[event.key]();
      }
    }
    addEventListener("keydown", onKeyDown);
    return () => removeEventListener("keydown", onKeyDown);
  });
}

/** @param {KeyboardEvent} event */
function isForSomethingElse(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return true;
  if (!(event.target instanceof Element)) return false;
  if (event.target.closest("input, select, dialog[open]")) return true;
  if (["Enter", " "].includes(event.key)) return event.target.closest("a, button, summary") !== null;
  const scrolls = /^(Arrow|Page|Home|End)/.test(event.key);
  return scrolls && event.target.closest(".panel") !== null;
}

/**
 * The keys that move through a list.
 * @param {number} index where the cursor is, or -1
 * @param {number} length
 * @param {(index: number) => void} moveTo
 */
export function listKeys(index, length, moveTo) {
  /** @param {number} target */
  const to = (target) => () => {
    if (length > 0) moveTo(Math.max(0, Math.min(length - 1, target)));
  };
  return {
    ArrowDown: to(index + 1),
    j: to(index + 1),
    ArrowUp: to(index - 1),
    k: to(index - 1),
    PageDown: to(index + 20),
    PageUp: to(index - 20),
    Home: to(0),
    End: to(length - 1),
  };
}
