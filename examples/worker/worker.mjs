// A Worker that streams a multiplication table: GET /table?of=7&user=ada. Each request is one trace, with the
// lines that are made after its handler has returned. Build with `e2e/wasm/run build`; worker.capnp says how to run it.
import { AsyncLocalStorage } from "node:async_hooks";
import * as app from "./pkg/example_worker.js";
// @ts-expect-error A Worker imports a .wasm file as a compiled module.
import module from "./pkg/example_worker_bg.wasm";

const ROWS = 3;

app.initSync({ module });
app.install({ AsyncLocalStorage });
let hasStarted = false;

/** @param {{ OTLP_ENDPOINT: string, SENTRY_DSN?: string }} env */
function startTracing(env) {
  app.startTracing(env.OTLP_ENDPOINT);
  if (env.SENTRY_DSN) app.sendToSentry({ dsn: env.SENTRY_DSN, environment: "example" });
  hasStarted = true;
}

/**
 * @param {number} factor
 * @param {{ run<T>(f: () => T): T }} context
 */
function lines(factor, context) {
  let row = 0;
  return new ReadableStream({
    async pull(controller) {
      await new Promise((resolve) => setTimeout(resolve, 50));
      controller.enqueue(new TextEncoder().encode(context.run(() => app.line(factor, ++row))));
      if (row === ROWS) controller.close();
    },
  });
}

export default {
  /**
   * @param {Request} request
   * @param {{ OTLP_ENDPOINT: string, SENTRY_DSN?: string }} env
   * @param {{ waitUntil(work: Promise<unknown>): void }} host
   */
  fetch(request, env, host) {
    if (!hasStarted) startTracing(env);
    const { pathname, searchParams } = new URL(request.url);
    const number = Number(searchParams.get("of") ?? 7);
    return app.runWithContext({ userId: searchParams.get("user") }, async () => {
      if (pathname === "/square") return new Response(await app.square(number, host.waitUntil.bind(host)));
      if (pathname === "/lines") {
        return app.traceRequest("GET /lines", {}, host, (context) => new Response(lines(number, context)), request);
      }
      const table = () => app.traceStream("table.stream", { factor: number }, (context) => lines(number, context));
      return app.traceRequest("GET /table", {}, host, () => new Response(table()), request);
    });
  },
};
