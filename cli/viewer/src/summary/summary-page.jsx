// Totals for all the traces, then latency and cost by model and by operation.
/** @import { Source } from "../types" */
import { useAnswer } from "../data/use-answer.js";
import { count, plural, totalCost } from "../format.js";
import { Figures } from "../widgets/figures.jsx";
import { GroupTable } from "./group-table.jsx";
import { totalOf } from "./totals.js";

/** @param {{ source: Source, log: import("../data/use-log.js").Log }} props */
export function SummaryPage({ source, log }) {
  const { value: summary, error } = useAnswer(source.summary, [log.revision]);
  const total = totalOf(log.rows);
  return (
    <main class="summary-page">
      <Figures
        figures={{
          Traces: count(log.rows.filter((row) => row.spans > 0).length),
          Spans: count(total.spans),
          "Failed spans": count(total.failures),
          "Input tokens": count(total.inputTokens),
          "Output tokens": count(total.outputTokens),
          Cost: totalCost(total),
        }}
      />
      {total.callsWithoutCost && <p class="note">The cost lacks {plural(total.callsWithoutCost, "call")}.</p>}
      {total.callsWithoutUsage && <p class="note">The tokens lack {plural(total.callsWithoutUsage, "call")}.</p>}
      {summary && summary.models.length > 0 && <GroupTable title="By model" field="model" groups={summary.models} />}
      {summary && <GroupTable title="By operation" field="name" groups={summary.operations} />}
      {!summary && error && <p>Could not load the summary. Is <code>spanbus view</code> still running?</p>}
    </main>
  );
}
