// A table of latency and cost, with a row for each operation or model.
/** @import { Group } from "../types" */
/** @import { Column } from "../widgets/sorting.jsx" */
import { useState } from "preact/hooks";
import { count, duration, tokens, totalCost, visible } from "../format.js";
import { ALL_TRACES, linkOf } from "../list/query.js";
import { term } from "../list/terms.js";
import { SortButton, sorted } from "../widgets/sorting.jsx";

/** Names that hold an id can make any number of groups. Sorting brings the others into view. */
const MAX_ROWS = 200;

/** @param {{ title: string, field: string, groups: Group[] }} props `field` is the one that a search finds a group by */
export function GroupTable({ title, field, groups }) {
  const [order, setOrder] = useState({ title: "Total time", isDescending: true });
  const longest = groups.reduce((most, group) => Math.max(most, group.total), 0);
  const columns = columnsOf(longest, field);
  const shown = sorted(groups, columns, order).slice(0, MAX_ROWS);

  return (
    <section class="groups" aria-label={title}>
      <h2>{title}</h2>
      <div class="card">
        <table>
          <thead>
            <tr>
              {columns.map((column) => (
                <th class={column.class}><SortButton column={column} order={order} onOrder={setOrder} /></th>
              ))}
            </tr>
          </thead>
          <tbody>
            {shown.map((group) => (
              <tr key={group.name}>{columns.map((column) => <td class={column.class}>{column.cell(group)}</td>)}</tr>
            ))}
          </tbody>
        </table>
      </div>
      {groups.length > MAX_ROWS && <p class="muted">The first {MAX_ROWS} of {count(groups.length)}.</p>}
    </section>
  );
}

/**
 * @param {number} longest the largest total time, which fills its meter
 * @param {string} field
 * @returns {Column<Group>[]}
 */
function columnsOf(longest, field) {
  /**
   * @param {"p50" | "p95" | "p99"} title
   * @returns {Column<Group>}
   */
  const percentile = (title) => ({
    title,
    class: title === "p95" ? "number" : "number wide-only",
    sortKey: (group) => group[title],
    cell: (group) => duration(group[title]),
  });

  return [
    {
      title: "Name",
      class: "name",
      isText: true,
      sortKey: (group) => group.name,
      cell: (group) => (
        <a class="clip" title="List its traces" href={linkOf({ ...ALL_TRACES, text: term(field, group.name) })}>
          {visible(group.name)}
        </a>
      ),
    },
    { title: "Count", class: "number wide-only", sortKey: (group) => group.count, cell: (group) => count(group.count) },
    {
      title: "Failed",
      class: "number",
      sortKey: (group) => group.failures,
      cell: (group) => <span class={group.failures > 0 ? "failed" : "muted"}>{count(group.failures)}</span>,
    },
    percentile("p50"),
    percentile("p95"),
    percentile("p99"),
    {
      title: "Total time",
      class: "number total wide-only",
      sortKey: (group) => group.total,
      cell: (group) => (
        <>
          {duration(group.total)}
          <span class="meter"><span style={{ width: `${(group.total / longest) * 100}%` }} /></span>
        </>
      ),
    },
    {
      title: "Tokens",
      class: "number tokens wide-only",
      sortKey: (group) => (group.inputTokens ?? 0) + (group.outputTokens ?? 0),
      cell: tokens,
    },
    { title: "Cost", class: "number", sortKey: (group) => group.cost ?? -1, cell: totalCost },
  ];
}
