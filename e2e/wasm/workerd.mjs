// The checks under workerd, where the class has to be imported.
import { AsyncLocalStorage } from "node:async_hooks";
import module from "./app.wasm";
import * as app from "./app.js";
import { everywhere, runChecks, same, withStorage } from "./checks.mjs";

app.initSync({ module });
same(app.install({ AsyncLocalStorage }), true);

export default {
  async test(_controller, _env, context) {
    console.log(await runChecks("workerd", app, { ...everywhere, ...withStorage }));
    context.waitUntil(app.flush());
  },
};
