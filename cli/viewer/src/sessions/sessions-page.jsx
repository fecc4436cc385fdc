// The list of sessions, the latest first.
/** @import { TraceRow } from "../types" */
import { useMemo } from "preact/hooks";
import { clock, count, totalCost, visible } from "../format.js";
import { sessionLink } from "../frame/route.js";
import { totalOf } from "../summary/totals.js";
import { VirtualList } from "../widgets/virtual-list.jsx";

/** @param {{ rows: TraceRow[] }} props */
export function SessionsPage({ rows }) {
  const sessions = useMemo(() => sessionsOf(rows), [rows]);
  if (sessions.length === 0) {
    return (
      <main class="empty">
        <p>No trace has a <code>session.id</code> or a <code>gen_ai.conversation.id</code>.</p>
      </main>
    );
  }
  return (
    <main class="list-page">
      <div class="trace-row headings">
        <span class="time wide-only">Last turn</span>
        <span class="name">Session</span>
        <span class="user">User</span>
        <span class="number">Traces</span>
        <span class="number">Failed spans</span>
        <span class="number">Cost</span>
      </div>
      <VirtualList items={sessions} rowHeight={38} cursor={-1} cursorId="" role="listbox" label="Sessions">
        {({ id, last, traces, total }) => (
          <a key={id} class="trace-row" role="option" href={sessionLink(id)}>
            <span class="clip time wide-only">{clock(last.start)}</span>
            <span class="clip name">{visible(id)}</span>
            <span class="clip user">{visible(last.user ?? "–")}</span>
            <span class="number">{count(traces)}</span>
            <span class={`number ${total.failures ? "failed" : "muted"}`}>{count(total.failures)}</span>
            <span class="number">{totalCost(total)}</span>
          </a>
        )}
      </VirtualList>
    </main>
  );
}

/** @param {TraceRow[]} rows */
function sessionsOf(rows) {
  /** @type {Map<string, TraceRow[]>} */
  const byId = new Map();
  for (const row of rows.toSorted((one, other) => other.start - one.start)) {
    if (row.session === undefined) continue;
    if (!byId.has(row.session)) byId.set(row.session, []);
    byId.get(row.session)?.push(row);
  }
  return [...byId].map(([id, turns]) => ({ id, last: turns[0], traces: turns.length, total: totalOf(turns) }));
}
