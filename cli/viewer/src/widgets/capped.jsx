// The first items of a list, and a button for more. It keeps a huge value from stalling the page.
import { useState } from "preact/hooks";
import { count } from "../format.js";

const STEP = 100;

/**
 * @template T
 * @param {{ items: T[], children: (item: T) => import("preact").ComponentChildren }} props
 */
export function Capped({ items, children: renderItem }) {
  const [limit, setLimit] = useState(STEP);
  return (
    <>
      {items.slice(0, limit).map((item) => renderItem(item))}
      {items.length > limit && (
        <button class="more" onClick={() => setLimit(limit + STEP)}>
          Show more ({count(items.length - limit)} left)
        </button>
      )}
    </>
  );
}
