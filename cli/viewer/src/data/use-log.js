// Keeps the page's copy of the list of traces up to date, by asking what changed since last time.
/** @import { LogState, Source, TraceRow } from "../types" */
import { useEffect, useState } from "preact/hooks";
import { elapsed } from "../trace/tree.js";

const POLL_MS = 400;
const FORBIDDEN = 403;

/** Each change costs a pass over the list, so a long list asks less often. */
const POLL_MS_PER_TRACE = 0.02;

/**
 * @typedef {object} Log
 * @property {TraceRow[]} rows
 * @property {ReadonlyMap<string, TraceRow>} byId
 * @property {number} revision
 * @property {LogState} state
 * @property {"open" | "lost" | "refused"} connection a server that was restarted refuses the old token
 */

/** @type {Log} */
const NOT_LOADED = {
  rows: [],
  byId: new Map(),
  revision: 0,
  state: { names: [], progress: "reading", latest: 0, badLines: 0, problems: [] },
  connection: "open",
};

/** @param {Source} source */
export function useLog(source) {
  const [log, setLog] = useState(NOT_LOADED);
  useEffect(() => void follow(source, setLog), [source]);
  return log;
}

/**
 * Runs for as long as the page is open, or until the logs can change no more.
 * @param {Source} source
 * @param {(log: Log) => void} show
 */
async function follow(source, show) {
  /** @type {Map<string, TraceRow>} */
  const byId = new Map();
  let log = NOT_LOADED;

  while (log.state.progress !== "finished") {
    /** @type {Log["connection"]} */
    let failure = "lost";
    const changes = await source.changes(log.revision).catch((error) => {
      if (error.cause === FORBIDDEN) failure = "refused";
    });
    if (changes) {
      for (const row of changes.traces) byId.set(row.id, row);
      for (const id of changes.withdrawn) byId.delete(id);
      const hasAged = age(byId, changes.log.latest);
      /** @type {LogState} */
      const state = changes.hasMore ? { ...changes.log, progress: "reading" } : changes.log;
      const hasNewRows = hasAged || changes.traces.length > 0 || changes.withdrawn.length > 0;
      const hasNewState = log.connection !== "open" || JSON.stringify(state) !== JSON.stringify(log.state);
      const rows = hasNewRows ? [...byId.values()] : log.rows;
      log = { rows, byId, revision: changes.revision, state, connection: "open" };
      if (hasNewRows || hasNewState) show(log);
    } else if (log.connection !== failure) {
      log = { ...log, connection: failure };
      show(log);
    }
    const pause = log.state.progress === "reading" ? POLL_MS : Math.max(POLL_MS, byId.size * POLL_MS_PER_TRACE);
    if (!changes?.hasMore) await new Promise((resolve) => setTimeout(resolve, pause));
  }
}

/**
 * Lengthens each trace that has an open span to the time `latest`, and says whether any has grown.
 * @param {Map<string, TraceRow>} byId
 * @param {number} latest
 */
function age(byId, latest) {
  let hasAged = false;
  for (const row of byId.values()) {
    if (row.hasOpenSpan && elapsed(row.start, latest) > row.duration) {
      byId.set(row.id, { ...row, duration: elapsed(row.start, latest) });
      hasAged = true;
    }
  }
  return hasAged;
}
