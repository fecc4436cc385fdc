// The menus that narrow the list by status, user and duration.
/** @import { TraceRow } from "../types" */
/** @import { Query } from "./query.js" */
import { useMemo } from "preact/hooks";
import { duration, visible } from "../format.js";
import { STATUS_FILTERS } from "./query.js";

const MIN_DURATIONS = [10, 100, 1000, 10_000, 60_000];

/** The menu has the users with the most traces. A search finds the others. */
const MAX_USERS = 200;

/** @param {{ allRows: TraceRow[], query: Query, onChange: (changes: Partial<Query>) => void }} props */
export function Filters({ allRows, query, onChange }) {
  const users = useMemo(() => busiestUsers(allRows), [allRows]);
  return (
    <>
      <select
        aria-label="Status"
        value={query.status}
        onChange={(event) => onChange({ status: event.currentTarget.value })}
      >
        {Object.keys(STATUS_FILTERS).map((status) => <option value={status}>{status}</option>)}
      </select>
      <select
        aria-label="User"
        value={query.user}
        onChange={(event) => onChange({ user: event.currentTarget.value })}
      >
        <option value="">Any user</option>
        {users.map((user) => <option key={user} value={user}>{visible(user)}</option>)}
        {users.length === MAX_USERS && <option disabled>For another, search user:NAME</option>}
      </select>
      <select
        aria-label="Duration"
        value={query.minDuration}
        onChange={(event) => onChange({ minDuration: Number(event.currentTarget.value) })}
      >
        <option value={0}>Any duration</option>
        {MIN_DURATIONS.map((ms) => <option value={ms}>{duration(ms)} or more</option>)}
      </select>
    </>
  );
}

/** @param {TraceRow[]} rows */
function busiestUsers(rows) {
  /** @type {Map<string, number>} */
  const counts = new Map();
  for (const { user } of rows) {
    if (user) counts.set(user, (counts.get(user) ?? 0) + 1);
  }
  const busiest = [...counts].sort(([, one], [, other]) => other - one).slice(0, MAX_USERS);
  return busiest.map(([user]) => user).sort();
}
