// Totals for all the traces, then latency and cost by model and by operation.
/** @import { Source, TraceRow } from "../types" */
import { useAnswer } from "../data/use-answer.js";
import { cost, count } from "../format.js";
import { Figures } from "../widgets/figures.jsx";
import { GroupTable } from "./group-table.jsx";

/** @param {{ source: Source, log: import("../data/use-log.js").Log, onSearch: (text: string) => void }} props */
export function SummaryPage({ source, log, onSearch }) {
  const { value: summary, error } = useAnswer(source.summary, [log.revision]);
  return (
    <main class="summary-page">
      <Figures
        figures={{
          Traces: count(log.rows.length),
          Spans: count(sum(log.rows, "spans")),
          "Failed spans": count(sum(log.rows, "failures")),
          "Input tokens": count(sum(log.rows, "inputTokens")),
          "Output tokens": count(sum(log.rows, "outputTokens")),
          Cost: cost(sum(log.rows, "cost")),
        }}
      />
      {summary && summary.models.length > 0 && (
        <GroupTable title="By model" groups={summary.models} onSearch={onSearch} />
      )}
      {summary && <GroupTable title="By operation" groups={summary.operations} onSearch={onSearch} />}
      {!summary && error && <p>Could not load the summary. Is <code>spanbus view</code> still running?</p>}
    </main>
  );
}

/**
 * The sum of a figure, or nothing if no trace has it.
 * @param {TraceRow[]} rows
 * @param {"spans" | "failures" | "inputTokens" | "outputTokens" | "cost"} figure
 */
function sum(rows, figure) {
  let total;
  for (const row of rows) {
    const value = row[figure];
    if (value !== undefined) total = (total ?? 0) + value;
  }
  return total;
}
