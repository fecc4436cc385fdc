// Under Node, Bun or Deno: server.mjs HOST RECEIVER runs the checks. With an inbox's URL in the place of RECEIVER
// and `--just-end` after it, it makes one span and ends without a flush; DSN then adds a Sentry sink.
import { readFileSync } from "node:fs";
import process from "node:process";
import * as app from "../../../examples/worker/pkg/example_worker.js";
import { runChecks } from "../checks.mjs";
import { everywhere, inTheBackground } from "./checks.mjs";

const [host, receiver, mode] = process.argv.slice(2);
app.initSync({ module: readFileSync(new URL("../../../examples/worker/pkg/example_worker_bg.wasm", import.meta.url)) });
app.install();

if (mode === "--just-end") {
  app.sendToOtlp({ endpoint: receiver, serviceName: host, batchDelayMs: 3_600_000, timeoutMs: 4000 });
  if (process.env.DSN) app.sendToSentry({ dsn: process.env.DSN, timeoutMs: 3000 });
  app.runWithContext({ userId: host }, () => app.traceOperation("last", {}, () => app.line(1, 1)));
} else {
  console.log(await runChecks(`export from ${host}`, { app, receiver }, { ...everywhere, ...inTheBackground }));
}
