// The sums of some traces' figures.
/** @import { TraceRow, Usage } from "../types" */

const FIGURES = /** @type {const} */ ([
  "spans",
  "failures",
  "calls",
  "inputTokens",
  "outputTokens",
  "cost",
  "callsWithoutCost",
  "callsWithoutUsage",
]);

/**
 * A figure that no trace has is left out.
 * @param {TraceRow[]} rows
 */
export function totalOf(rows) {
  /** @type {Usage & { spans?: number, failures?: number }} */
  const total = {};
  for (const figure of FIGURES) {
    for (const row of rows) {
      const value = row[figure];
      if (value !== undefined) total[figure] = (total[figure] ?? 0) + value;
    }
  }
  return total;
}
