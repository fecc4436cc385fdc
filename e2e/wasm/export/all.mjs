// Sends from every host to a stand-in on loopback, and one trace to the real Rotel: all.mjs ROTEL
import { same } from "../checks.mjs";
import { Inbox, tree } from "./inbox.mjs";
import { checkPage } from "./page.mjs";
import { WORKERD, freePort, run, withServer } from "./processes.mjs";
import { startReceiver } from "./receiver.mjs";
import { checkWorkerExample } from "./worker-example.mjs";

const SCRIPT = "e2e/wasm/export/server.mjs";
const SERVERS = {
  node: ["node"],
  bun: ["node_modules/@oven/bun-linux-x64/bin/bun"],
  deno: ["node_modules/@deno/linux-x64-glibc/deno", "run", "--no-config", "--no-lock", "--allow-read", "--allow-env", "--allow-net=127.0.0.1"],
};

/** A process that just ends must have sent its trace by way of `endpoint`. */
async function checkEnding(host, endpoint, inbox) {
  await run([...SERVERS[host], SCRIPT, host, endpoint, "--just-end"]);
  same(tree((await inbox.until(({ spans }) => spans.length === 2)).spans, host), "last(table.line)");
}

async function checkServers(receiver) {
  for (const [host, command] of Object.entries(SERVERS)) {
    await run([...command, SCRIPT, host, receiver]);
    const inbox = new Inbox(receiver);
    await checkEnding(host, inbox.url, inbox);
  }
  await run([WORKERD, "test", "e2e/wasm/export/workerd.capnp"], { RECEIVER: receiver });
}

async function checkEndingInAnOutage(receiver) {
  const inbox = new Inbox(receiver);
  await inbox.answer(Array(1000).fill({ hang: true }));
  await run(["node", SCRIPT, "node", inbox.url, "--just-end"], { DSN: inbox.dsn });
  same((await inbox.read()).requests.length > 2, true);
  return "a process ends though both its receivers hang";
}

async function checkRotel(receiver) {
  const [grpc, http, inbox] = [await freePort(), await freePort(), new Inbox(receiver)];
  const listen = ["--otlp-grpc-endpoint", `127.0.0.1:${grpc}`, "--otlp-http-endpoint", `127.0.0.1:${http}`];
  const forward = ["--exporter", "otlp", "--otlp-exporter-protocol", "http", "--otlp-exporter-endpoint", inbox.url];
  await withServer([process.argv[2], "start", ...listen, ...forward], {}, http, () => checkEnding("node", `http://127.0.0.1:${http}`, inbox));
  return "Rotel takes a trace from Node, and passes it on";
}

const receiver = await startReceiver();
// Most of their time is waiting, so they wait side by side.
const checks = [checkServers, checkEndingInAnOutage, checkRotel, checkWorkerExample, checkPage];
for (const result of await Promise.allSettled(checks.map((check) => check(receiver.url)))) {
  if (result.status === "rejected") process.exitCode = 1;
  if (result.value ?? result.reason) console.log(result.value ?? result.reason);
}
receiver.stop();
