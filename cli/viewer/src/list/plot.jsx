// The listed traces' cost, model calls and failures over time. Dragging across it chooses a range.
/** @import { TraceRow } from "../types" */
import { useMemo } from "preact/hooks";
import { clock, cost, count } from "../format.js";
import { useDrag } from "../widgets/drag.jsx";

const BARS = 80;

/** @type {{ title: string, of: (row: TraceRow) => number, format: (sum: number) => string }[]} */
const SERIES = [
  { title: "Traces", of: (row) => Math.min(row.spans, 1), format: count },
  { title: "Cost", of: (row) => row.cost ?? 0, format: cost },
  { title: "Calls", of: (row) => row.calls ?? 0, format: count },
  { title: "Failed", of: (row) => Math.min(row.failures, 1), format: count },
];

/** @param {{ rows: TraceRow[], onRange: (from: number, to: number) => void }} props */
export function Plot({ rows, onRange }) {
  const { start, length, series } = useMemo(() => divide(rows), [rows]);
  const { handlers, mark } = useDrag((left, right) =>
    onRange(Math.floor(start + length * left), Math.ceil(start + length * right)),
  );
  if (rows.length === 0) return null;
  return (
    <figure class="plot" aria-label="Over time">
      <div>
        {series.map(({ title, format, total }) => <p>{title} <strong>{format(total)}</strong></p>)}
      </div>
      <div class="plot-bars" title="Drag to choose a range" {...handlers}>
        {series.map(({ title, bars }) => {
          const tallest = Math.max(...bars);
          return (
            <p data-series={title}>
              {bars.map((bar) => <i style={{ height: bar > 0 ? `max(2px, ${(bar / tallest) * 100}%)` : 0 }} />)}
            </p>
          );
        })}
        {mark}
      </div>
      <figcaption><span>{clock(start)}</span><span>{clock(start + length)}</span></figcaption>
    </figure>
  );
}

/**
 * Each series that has anything, summed in equal stretches of time.
 * @param {TraceRow[]} rows
 */
function divide(rows) {
  const start = rows.reduce((first, row) => Math.min(first, row.start), Infinity);
  const length = rows.reduce((longest, row) => Math.max(longest, row.start - start), 0) + 1;
  const series = SERIES.map(({ title, of, format }) => {
    const bars = Array.from({ length: BARS }, () => 0);
    for (const row of rows) bars[Math.floor(((row.start - start) / length) * BARS)] += of(row);
    return { title, format, bars, total: bars.reduce((sum, bar) => sum + bar) };
  });
  return { start, length, series: series.filter(({ total }) => total > 0) };
}
