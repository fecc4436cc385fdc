// The columns of the list of traces.
/** @import { TraceRow } from "../types" */
import { clock, count, duration, tokens, totalCost, visible } from "../format.js";
import { StatusBadge } from "../widgets/status.jsx";

const SEVERITY = { ok: 0, open: 1, cancelled: 2, error: 4, panicked: 5 };
const SEVERITY_OF_FAILURE_INSIDE = 3;

/** @type {import("../widgets/sorting.jsx").Column<TraceRow>[]} */
export const COLUMNS = [
  {
    title: "Time",
    class: "time wide-only",
    sortKey: (row) => row.start,
    cell: (row) => clock(row.start),
  },
  {
    title: "Name",
    class: "name",
    isText: true,
    sortKey: (row) => row.name,
    cell: (row) => (
      <>
        {visible(row.name)} <code class="wide-only">{row.id.slice(0, 8)}</code>
      </>
    ),
  },
  {
    title: "Status",
    class: "status",
    sortKey: (row) => Math.max(SEVERITY[row.status], row.failures > 0 ? SEVERITY_OF_FAILURE_INSIDE : 0),
    cell: (row) => <StatusBadge status={row.status} failures={row.failures} />,
  },
  {
    title: "User",
    class: "user wide-only",
    isText: true,
    sortKey: (row) => row.user ?? "",
    cell: (row) => visible(row.user ?? "–"),
  },
  {
    title: "Spans",
    class: "number wide-only",
    sortKey: (row) => row.spans,
    cell: (row) => count(row.spans),
  },
  {
    title: "Duration",
    class: "number",
    sortKey: (row) => row.duration,
    cell: (row) => duration(row.duration),
  },
  {
    title: "Tokens",
    class: "number tokens wide-only",
    sortKey: (row) => (row.inputTokens ?? 0) + (row.outputTokens ?? 0),
    cell: tokens,
  },
  {
    title: "Cost",
    class: "number",
    sortKey: (row) => row.cost ?? -1,
    cell: totalCost,
  },
];
