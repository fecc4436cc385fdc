// Tables that sort by a column: the order, and the heading that changes it.
import { Icon } from "./icon.jsx";

/** @typedef {{ title: string, isDescending: boolean }} Order by the column of this title */

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {string} class for the heading and the cells
 * @property {(row: Row) => string | number} sortKey
 * @property {(row: Row) => import("preact").ComponentChildren} cell
 * @property {boolean} [isText] text sorts upwards at first, and figures downwards
 */

/**
 * @template Row
 * @param {Row[]} rows
 * @param {Column<Row>[]} columns
 * @param {Order} order
 */
export function sorted(rows, columns, order) {
  const { sortKey } = columns.find((column) => column.title === order.title) ?? columns[0];
  const direction = order.isDescending ? -1 : 1;
  return rows.toSorted((one, other) => {
    const oneKey = sortKey(one);
    const otherKey = sortKey(other);
    if (oneKey === otherKey) return 0;
    return oneKey < otherKey ? -direction : direction;
  });
}

/**
 * @template Row
 * @param {{ column: Column<Row>, order: Order, onOrder: (order: Order) => void }} props
 */
export function SortButton({ column, order, onOrder }) {
  const isSorted = column.title === order.title;
  const next = { title: column.title, isDescending: isSorted ? !order.isDescending : !column.isText };
  return (
    <button class="sort" aria-pressed={isSorted} onClick={() => onOrder(next)}>
      {column.title}
      {isSorted && <Icon name={order.isDescending ? "down" : "up"} />}
    </button>
  );
}
