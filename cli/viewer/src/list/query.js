// Which traces the list shows, and in what order. The source searches; the page filters and sorts.
/** @import { Source, TraceRow } from "../types" */
import { useMemo, useRef } from "preact/hooks";
import { useAnswer } from "../data/use-answer.js";
import { sorted } from "../widgets/sorting.jsx";
import { LIST_LINK } from "../frame/route.js";
import { COLUMNS } from "./columns.jsx";
import { parseTerms, parseTime } from "./terms.js";

/**
 * @typedef {object} Query
 * @property {string} text
 * @property {string} status a key of `STATUS_FILTERS`
 * @property {string} user empty for any
 * @property {number} minDuration
 * @property {number} from the earliest start, or 0
 * @property {number} to the start that is too late, or 0
 * @property {string} sort a column's title, after a minus sign if it sorts downwards
 * @property {string} top the id of the trace that the list is scrolled to, or empty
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
  from: 0,
  to: 0,
  sort: "-Time",
  top: "",
};

/**
 * The list's address, which has what differs from `ALL_TRACES`.
 * @param {Query} query
 */
export function linkOf(query) {
  const changed = Object.entries(query).filter(([key, value]) => value !== ALL_TRACES[/** @type {keyof Query} */ (key)]);
  const parameters = new URLSearchParams(changed.map(([key, value]) => [key, String(value)]));
  return changed.length > 0 ? `${LIST_LINK}?${parameters}` : LIST_LINK;
}

/**
 * @param {string} parameters of the list's address
 * @returns {Query}
 */
export function queryOf(parameters) {
  const given = Object.fromEntries(new URLSearchParams(parameters));
  return {
    text: given.text ?? "",
    status: Object.hasOwn(STATUS_FILTERS, given.status) ? given.status : ALL_TRACES.status,
    user: given.user ?? "",
    minDuration: Number(given.minDuration) || 0,
    from: Number(given.from) || 0,
    to: Number(given.to) || 0,
    sort: given.sort ?? ALL_TRACES.sort,
    top: given.top ?? "",
  };
}

/** @param {string} sort */
export function orderOf(sort) {
  return { title: sort.replace(/^-/, ""), isDescending: sort.startsWith("-") };
}

/**
 * @param {Source} source
 * @param {import("../data/use-log.js").Log} log
 * @param {Query} query
 */
export function useMatchingRows(source, log, { text, status, user, minDuration, from, to, sort }) {
  const terms = useMemo(() => parseTerms(text), [text]);
  const needsSource = terms.text.length > 0 || terms.name.length > 0;
  const search = async () => (needsSource ? new Set(await source.search(terms.text, terms.name)) : undefined);
  const { value: found, error } = useAnswer(search, [text, log.revision]);
  const all = useSortedRows(log, sort);

  const badTime = [...terms.since, ...terms.until].find((time) => Number.isNaN(parseTime(time)));
  const timeProblem = badTime && `“${badTime}” is no age or time. Try 2h, 2026-05-17 or 2026-05-17T09:30.`;
  const problem = timeProblem ?? (needsSource && error ? `The search failed: ${error}` : undefined);

  const rows = useMemo(() => {
    const since = Math.max(from, ...terms.since.map(parseTime));
    const until = Math.min(to || Infinity, ...terms.until.map(parseTime));
    /** @param {TraceRow} row */
    const matches = (row) =>
      STATUS_FILTERS[status](row) &&
      row.duration >= minDuration &&
      row.start >= since &&
      row.start < until &&
      (user === "" || row.user === user) &&
      terms.user.every((wanted) => row.user === wanted) &&
      terms.session.every((wanted) => row.session === wanted) &&
      terms.model.every((wanted) => row.models?.includes(wanted)) &&
      (!needsSource || found?.has(row.id));
    return problem ? [] : all.filter(matches);
  }, [all, found, terms, problem, status, user, minDuration, from, to]);
  return { rows, problem };
}

/**
 * Sorting is quick for what is nearly in order, so a growing log starts from the rows as they last stood.
 * @param {import("../data/use-log.js").Log} log
 * @param {string} sort
 */
function useSortedRows(log, sort) {
  const last = useRef({ rows: /** @type {TraceRow[]} */ ([]), revision: 0 });
  return useMemo(() => {
    const { rows, revision } = last.current;
    const kept = rows.flatMap((row) => log.byId.get(row.id) ?? []).filter((row) => row.revision <= revision);
    const changed = log.rows.filter((row) => row.revision > revision);
    last.current = { rows: sorted(kept.concat(changed), COLUMNS, orderOf(sort)), revision: log.revision };
    return last.current.rows;
  }, [log.rows, sort]);
}
