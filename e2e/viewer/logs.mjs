// Logs to view: the agent example's real one, and ones made of the events that a test needs.
import { execFileSync } from "node:child_process";
import { appendFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const ORIGIN = 1_790_000_000_000;

/** Dollars for a million tokens of the example's scripted model. */
export const PRICE = { input: 15, output: 75 };

const scratch = mkdtempSync(join(tmpdir(), "spanbus-viewer-"));
process.on("exit", () => rmSync(scratch, { recursive: true }));

export function binary(name) {
  return join(process.env.SPANBUS_BINARIES, name);
}

/** A path in a new folder. */
export function newPath(name) {
  return join(mkdtempSync(join(scratch, "log-")), name);
}

/** Runs the example. Its environment is only this, so that it has no backend but the log and the console. */
export function agentLog({ capture }) {
  const log = newPath("agent.jsonl");
  const config = newPath("spanbus.yaml");
  writeFileSync(config, JSON.stringify({ prices: { scripted: PRICE } }));
  const env = { SPANBUS_CONFIG: config, SPANBUS_CAPTURE_CONTENT: String(capture) };
  execFileSync(binary("example-agent"), ["--json", log, "examples/agent"], { env, stdio: "ignore" });
  return log;
}

export function logOf(events) {
  const log = newPath("events.jsonl");
  append(log, events);
  return log;
}

export function append(log, events) {
  appendFileSync(log, events.map((event) => `${JSON.stringify(event)}\n`).join(""));
}

export function traceId(number) {
  return number.toString(16).padStart(32, "0");
}

export function spanId(number) {
  return number.toString(16).padStart(16, "0");
}

/** A span's closing event. `from` and `to` are in milliseconds, and the rest goes into the event. */
export function span({ trace = 1, id = 1, parent, from = 0, to = 100, ...rest }) {
  return {
    type: "end",
    traceId: traceId(trace),
    spanId: spanId(id),
    parentSpanId: parent && spanId(parent),
    timestamp: ORIGIN + to,
    durationMs: to - from,
    outcome: "ok",
    ...rest,
  };
}

export function start({ from = 0, ...rest }) {
  return span({ type: "start", to: from, durationMs: undefined, outcome: undefined, ...rest });
}

export function point({ at, ...rest }) {
  return start({ type: "event", from: at, ...rest });
}

export function failed(error) {
  return { type: "error", outcome: "error", error };
}
