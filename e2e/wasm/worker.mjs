// The checks in a web worker, which has no AsyncLocalStorage.
import init, * as app from "../../examples/node/pkg/example_node.js";
import { everywhere, runChecks, same, withoutStorage } from "./checks.mjs";

const run = async () => {
  await init();
  same(app.install(), false);
  return { line: await runChecks("web-worker", app, { ...everywhere, ...withoutStorage }) };
};
postMessage(await run().catch((error) => ({ error: `${error}` })));
