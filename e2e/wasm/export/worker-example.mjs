// The Worker example under `workerd serve`, where each request's I/O ends with that request.
import { runChecks, same } from "../checks.mjs";
import { Inbox, tree } from "./inbox.mjs";
import { WORKERD, freePort, withServer } from "./processes.mjs";

const TABLE = "GET /table(table.stream(table.line table.line table.line))";

const text = async (url) => (await fetch(url)).text();
const has = (user, count) => ({ spans }) => spans.filter((span) => span.user === user).length >= count;

const checks = {
  "a response that outlasts its handler is exported whole": async ({ worker, otlp, sentry }) => {
    same(await text(`${worker}/table?of=7&user=ada`), "1 × 7 = 7\n2 × 7 = 14\n3 × 7 = 21\n");
    for (const inbox of [otlp, sentry]) same(tree((await inbox.until(has("ada", 5))).spans, "ada"), TABLE);
  },

  "so is a stream that has no span of its own, in its caller's trace": async ({ worker, otlp, sentry }) => {
    const [trace, parent] = ["0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"];
    const response = await fetch(`${worker}/lines?of=2&user=cy`, { headers: { traceparent: `00-${trace}-${parent}-01` } });
    same(await response.text(), "1 × 2 = 2\n2 × 2 = 4\n3 × 2 = 6\n");
    for (const inbox of [otlp, sentry]) {
      const spans = (await inbox.until(has("cy", 4))).spans.filter((span) => span.user === "cy");
      same([spans.map((span) => span.trace), spans.filter((span) => span.parent === parent).length], [Array(4).fill(trace), 1]);
    }
  },

  "a bad traceparent begins a new trace": async ({ worker, otlp }) => {
    await (await fetch(`${worker}/lines?user=di`, { headers: { traceparent: "nonsense" } })).text();
    same(tree((await otlp.until(has("di", 4))).spans, "di"), "GET /lines(table.line table.line table.line)");
  },

  "requests side by side, some failing, keep their own traces through an outage": async ({ worker, otlp, sentry }) => {
    await otlp.answer([{ status: 503 }, { status: 503 }]);
    const users = Array.from({ length: 12 }, (_, index) => `user${index}`);
    const failing = text(`${worker}/square?of=99999&user=bo`);
    await Promise.all([failing, ...users.map((user) => text(`${worker}/table?user=${user}`))]);
    for (const user of users) same(tree((await otlp.until(has(user, 5))).spans, user), TABLE);
    const { spans } = await otlp.until(has("bo", 2));
    same([tree(spans, "bo"), spans.filter((span) => span.failure).map((span) => span.user)], ["GET /square(table.line)", ["bo", "bo"]]);
    same([...new Set((await sentry.until(({ errors }) => errors.length > 0)).errors.map((error) => error.user))], ["bo"]);
  },

  "a receiver that is slower than the flush's deadline is not hung up on": async ({ worker, otlp }) => {
    await otlp.answer([{ afterMillis: 6000 }]);
    await text(`${worker}/square?user=slow`);
    await otlp.until(has("slow", 2));
  },

  "an export that hangs in one request holds no other's back, and a later request sends it again": async ({ worker, otlp }) => {
    await otlp.answer([{ hang: true }]);
    await text(`${worker}/square?user=hung`);
    await otlp.until(({ script }) => script.length === 0);
    await text(`${worker}/square?user=next`);
    same(has("hung", 1)(await otlp.until(has("next", 2))), false);
    // The first request's attempt times out after ten seconds.
    const traffic = setInterval(() => text(`${worker}/square?user=later`), 500);
    const { spans } = await otlp.until(has("hung", 2)).finally(() => clearInterval(traffic));
    same(tree(spans, "hung"), "GET /square(table.line)");
  },
};

export async function checkWorkerExample(receiver) {
  const [port, otlp, sentry] = [await freePort(), new Inbox(receiver), new Inbox(receiver)];
  const command = [WORKERD, "serve", "examples/worker/worker.capnp", "--socket-addr", `http=127.0.0.1:${port}`];
  const worker = `http://127.0.0.1:${port}`;
  return withServer(command, { OTLP_ENDPOINT: otlp.url, SENTRY_DSN: sentry.dsn }, port, () =>
    runChecks("the Worker example", { worker, otlp, sentry }, checks),
  );
}
