// A scrolling list that renders only the rows in sight. All rows have one height.
// Once it is scrolled, its top row stays where it is as others arrive.
import { useLayoutEffect, useRef, useState } from "preact/hooks";

/** Rows rendered beyond each edge, so that scrolling shows no gap. */
const MARGIN_ROWS = 10;

/**
 * @template {{ id: string }} T
 * @param {object} props
 * @param {T[]} props.items
 * @param {number} props.rowHeight in pixels
 * @param {number} props.cursor the index of the row to keep in sight, or -1
 * @param {string} props.cursorId the row's element id; the list scrolls only when this changes
 * @param {"listbox" | "tree"} props.role
 * @param {string} props.label
 * @param {string} [props.topId] the item to have at the top, or empty for the first
 * @param {(id: string) => void} [props.onTop] told when the reader scrolls to another
 * @param {(item: T) => import("preact").ComponentChildren} props.children
 */
export function VirtualList({ items, rowHeight, cursor, cursorId, role, label, topId, onTop, children: renderRow }) {
  const scroller = useRef(/** @type {HTMLDivElement | null} */ (null));
  const [sight, setSight] = useState({ top: 0, height: 0 });

  function measure() {
    const element = scroller.current;
    if (element) setSight({ top: element.scrollTop, height: element.clientHeight });
  }

  function onScroll() {
    measure();
    const index = Math.floor((scroller.current?.scrollTop ?? 0) / rowHeight);
    const id = index > 0 ? (items[index]?.id ?? "") : "";
    if (id !== topId) onTop?.(id);
  }

  useLayoutEffect(() => {
    const element = scroller.current;
    const index = topId === "" ? 0 : items.findIndex((item) => item.id === topId);
    if (!element || topId === undefined || index < 0) return;
    const rowsOff = index - Math.floor(element.scrollTop / rowHeight);
    // Setting it to what it is would stop a smooth scroll.
    if (rowsOff !== 0) element.scrollTop += rowsOff * rowHeight;
    measure();
  }, [items]);

  useLayoutEffect(() => {
    const observer = new ResizeObserver(measure);
    if (scroller.current) observer.observe(scroller.current);
    scroller.current?.focus();
    return () => observer.disconnect();
  }, []);

  useLayoutEffect(() => {
    const element = scroller.current;
    if (element && cursor >= 0) {
      const rowTop = cursor * rowHeight;
      const leastTop = rowTop + rowHeight - element.clientHeight;
      element.scrollTop = Math.min(rowTop, Math.max(leastTop, element.scrollTop));
    }
    measure();
  }, [cursorId, cursor >= 0]);

  const first = Math.max(0, Math.floor(sight.top / rowHeight) - MARGIN_ROWS);
  const end = Math.ceil((sight.top + sight.height) / rowHeight) + MARGIN_ROWS;
  const style = {
    height: `${items.length * rowHeight}px`,
    paddingTop: `${Math.min(first, items.length) * rowHeight}px`,
    "--row-height": `${rowHeight}px`,
  };
  return (
    <div
      ref={scroller}
      class="virtual-list"
      role={role}
      aria-label={label}
      aria-activedescendant={cursor >= 0 ? cursorId : undefined}
      tabIndex={0}
      onScroll={onScroll}
    >
      <div role="presentation" style={style}>{items.slice(first, end).map((item) => renderRow(item))}</div>
    </div>
  );
}
