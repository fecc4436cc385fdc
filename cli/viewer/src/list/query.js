// Which traces the list shows, and in what order. The source searches; the page filters and sorts.
/** @import { Source, TraceRow } from "../types" */
import { useMemo, useRef } from "preact/hooks";
import { useAnswer } from "../data/use-answer.js";
import { sorted } from "../widgets/sorting.jsx";
import { COLUMNS } from "./columns.jsx";

/**
 * @typedef {object} Query
 * @property {string} text
 * @property {string} status a key of `STATUS_FILTERS`
 * @property {string} user empty for any
 * @property {number} minDuration
 * @property {import("../widgets/sorting.jsx").Order} order
 */

/** @type {Record<string, (row: TraceRow) => boolean>} */
export const STATUS_FILTERS = {
  "Any status": () => true,
  "With failures": (row) => row.failures > 0,
  Cancelled: (row) => row.status === "cancelled",
  Open: (row) => row.status === "open",
  OK: (row) => row.status === "ok" && row.failures === 0,
};

/** @type {Query} */
export const ALL_TRACES = {
  text: "",
  status: "Any status",
  user: "",
  minDuration: 0,
  order: { title: "Time", isDescending: true },
};

/**
 * @param {Source} source
 * @param {import("../data/use-log.js").Log} log
 * @param {Query} query
 */
export function useMatchingRows(source, log, { text, status, user, minDuration, order }) {
  const search = async () => (text.trim() ? new Set(await source.search(text)) : undefined);
  const found = useAnswer(search, [text, log.revision]).value;
  const rows = useSortedRows(log, order);

  /** @param {TraceRow} row */
  const matches = (row) =>
    STATUS_FILTERS[status](row) &&
    row.duration >= minDuration &&
    (user === "" || row.user === user) &&
    (found === undefined || found.has(row.id));
  return useMemo(() => rows.filter(matches), [rows, found, status, user, minDuration]);
}

/**
 * Sorting is quick for what is nearly in order, so a growing log starts from the rows as they last stood.
 * @param {import("../data/use-log.js").Log} log
 * @param {Query["order"]} order
 */
function useSortedRows(log, order) {
  const last = useRef({ rows: /** @type {TraceRow[]} */ ([]), revision: 0 });
  return useMemo(() => {
    const { rows, revision } = last.current;
    const unchanged = rows.filter((row) => log.byId.get(row.id) === row);
    const changed = log.rows.filter((row) => row.revision > revision);
    last.current = { rows: sorted(unchanged.concat(changed), COLUMNS, order), revision: log.revision };
    return last.current.rows;
  }, [log.rows, order]);
}
