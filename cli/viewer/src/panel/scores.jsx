// The results of evaluating a span.
/** @import { Fields, LogEvent, Value } from "../types" */
import { visible } from "../format.js";
import { Capped } from "../widgets/capped.jsx";
import { ValueView } from "./value.jsx";

const DEFAULT_UNITS = "score";

/** @type {Map<Value | undefined, string>} */
const STATUS_IF_PASSED = new Map([[true, "ok"], [false, "error"]]);

/** @param {{ results: LogEvent[] }} props */
export function Scores({ results }) {
  return <Capped items={results}>{(result) => <Score fields={result.payload ?? {}} />}</Capped>;
}

/** @param {{ fields: Fields }} props */
function Score({ fields }) {
  /** @param {string} name */
  const field = (name) => fields[`gen_ai.evaluation.${name}`];
  const label = text(field("score.label"));
  const units = text(field("score.units"));
  const error = text(fields["error.type"]);
  return (
    <div class="score">
      <header>
        <strong class="clip">{text(field("name"))}</strong>
        <span class="muted clip">{text(field("evaluator"))}</span>
        <span class="number">{text(field("score.value"))} {units === DEFAULT_UNITS ? "" : units}</span>
        {label && <span class="badge" data-status={STATUS_IF_PASSED.get(field("passed")) ?? "none"}>{label}</span>}
        {error && <span class="badge" data-status="error">{error}</span>}
      </header>
      {field("explanation") && <ValueView value={field("explanation")} />}
      {fields["error.message"] && <ValueView value={fields["error.message"]} />}
    </div>
  );
}

/** @param {Value | undefined} value */
function text(value) {
  if (typeof value === "number") return String(Number(value.toFixed(4)));
  return typeof value === "string" ? visible(value) : "";
}
