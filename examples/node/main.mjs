// JavaScript and Rust operations in one trace, for two users at once.
// Build with `e2e/wasm/run build`, then run `node examples/node/main.mjs [--json]`.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import * as app from "./pkg/example_node.js";

app.initSync({ module: readFileSync(new URL("pkg/example_node_bg.wasm", import.meta.url)) });
app.install();
const stopPrinting = app.print(process.argv.includes("--json"));

/**
 * @param {string} userId
 * @param {string} prices
 * @param {number} delay
 */
function checkout(userId, prices, delay) {
  const fetchOrder = () =>
    app.traceOperation("js.fetch_order", { apiKey: "not for logs" }, async () => {
      await sleep(delay);
      return prices;
    });
  return app.runWithContext({ userId }, () =>
    app.traceOperation("js.checkout", {}, async () => {
      app.record({ total: await app.loadOrder(fetchOrder) });
    }),
  );
}

await Promise.allSettled([checkout("ada", "3,4", 30), checkout("bo", "5,six", 10)]);
await app.flush();
stopPrinting();
