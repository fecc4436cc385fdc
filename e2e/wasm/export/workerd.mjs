// The checks under workerd, all in one request.
import { AsyncLocalStorage } from "node:async_hooks";
import module from "../app.wasm";
import * as app from "../app.js";
import { runChecks } from "../checks.mjs";
import { everywhere, inWorkers } from "./checks.mjs";

app.initSync({ module });
app.install({ AsyncLocalStorage });

export default {
  async test(_controller, env) {
    console.log(await runChecks("export from workerd", { app, receiver: env.RECEIVER }, { ...everywhere, ...inWorkers }));
  },
};
