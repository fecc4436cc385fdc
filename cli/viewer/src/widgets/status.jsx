// How a span or a trace went, in a word.
/** @import { Status } from "../types" */
import { count } from "../format.js";

const LABELS = { ok: "OK", error: "Failed", panicked: "Panicked", cancelled: "Cancelled", open: "Open" };

/** @param {Status} status */
export function isFailure(status) {
  return status === "error" || status === "panicked";
}

/** @param {{ status: Status, failures?: number }} props `failures` counts the failed spans inside */
export function StatusBadge({ status, failures = 0 }) {
  if (status === "ok" && failures > 0) {
    return (
      <span class="badge" data-status="recovered" title="It finished, but spans inside it failed">
        {count(failures)} failed
      </span>
    );
  }
  return <span class="badge" data-status={status}>{LABELS[status]}</span>;
}
