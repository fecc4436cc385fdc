// The list of traces. The cursor is a trace's id, so it stays on that trace as others arrive.
/** @import { TraceRow } from "../types" */
/** @import { Query } from "./query.js" */
import { clock, count, plural } from "../format.js";
import { listKeys, useKeys } from "../frame/keys.js";
import { go, traceLink } from "../frame/route.js";
import { SearchBox } from "../widgets/search-box.jsx";
import { SortButton } from "../widgets/sorting.jsx";
import { VirtualList } from "../widgets/virtual-list.jsx";
import { COLUMNS } from "./columns.jsx";
import { Filters } from "./filters.jsx";
import { Plot } from "./plot.jsx";
import { ALL_TRACES, orderOf } from "./query.js";

/**
 * @param {object} props
 * @param {TraceRow[]} props.rows those that match the query
 * @param {TraceRow[]} props.allRows
 * @param {Query} props.query
 * @param {string | undefined} props.problem why the query could not be answered
 * @param {(query: Query) => void} props.onQuery
 * @param {string} props.cursorId
 * @param {(id: string) => void} props.onCursor
 */
export function ListPage({ rows, allRows, query, problem, onQuery, cursorId, onCursor }) {
  const cursor = rows.findIndex((row) => row.id === cursorId);

  /** @param {Partial<Query>} changes */
  const change = (changes) => onQuery({ ...query, top: "", ...changes });

  function openAtCursor() {
    const row = rows.at(Math.max(cursor, 0));
    if (row) go(traceLink(row.id));
  }

  useKeys({ ...listKeys(cursor, rows.length, (index) => onCursor(rows[index].id)), Enter: openAtCursor });

  return (
    <main class="list-page">
      <div class="toolbar">
        <SearchBox
          label='Search for words, "a phrase", user:ada, model:gpt-4o or since:2h'
          text={query.text}
          onText={(text) => change({ text })}
          onEnter={openAtCursor}
        />
        <Filters allRows={allRows} query={query} onChange={change} />
        {query.to > 0 && (
          <button class="button" aria-pressed title="Show all times" onClick={() => change({ from: 0, to: 0 })}>
            {clock(query.from)} to {clock(query.to)} ×
          </button>
        )}
        <span class="list-count" role="status">
          {rows.length < allRows.length && `${count(rows.length)} of `}
          {plural(allRows.length, "trace")}
        </span>
      </div>

      <Plot rows={rows} onRange={(from, to) => change({ from, to })} />

      <div class="trace-row headings">
        {COLUMNS.map((column) => (
          <span class={column.class}>
            <SortButton
              column={column}
              order={orderOf(query.sort)}
              onOrder={({ title, isDescending }) => change({ sort: isDescending ? `-${title}` : title })}
            />
          </span>
        ))}
      </div>

      {rows.length === 0 && (
        <div class="empty">
          <p>{problem ?? "No trace matches."}</p>
          <button class="button" onClick={() => onQuery(ALL_TRACES)}>Clear the search and filters</button>
        </div>
      )}
      <VirtualList
        items={rows}
        rowHeight={38}
        cursor={cursor}
        cursorId={cursorId}
        role="listbox"
        label="Traces"
        topId={query.top}
        onTop={(top) => change({ top })}
      >
        {(row) => (
          <a
            key={row.id}
            id={row.id}
            class="trace-row"
            role="option"
            aria-selected={row.id === cursorId}
            tabIndex={-1}
            href={traceLink(row.id)}
            onClick={() => onCursor(row.id)}
          >
            {COLUMNS.map((column) => <span class={`clip ${column.class}`}>{column.cell(row)}</span>)}
          </a>
        )}
      </VirtualList>
    </main>
  );
}
