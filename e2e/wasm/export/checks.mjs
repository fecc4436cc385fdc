// What the network sinks promise, as checks that any host can run on the Worker example's module.
import { same } from "../checks.mjs";
import { Inbox, sleep, tree } from "./inbox.mjs";

const PATIENCE = 60_000;
const TREE = "request(step(table.line) table.line)";

const SINKS = {
  protobuf: (app, inbox, more) => app.sendToOtlp({ endpoint: inbox.url, serviceName: "checks", ...more }),
  json: (app, inbox, more) => SINKS.protobuf(app, inbox, { protocol: "http/json", compression: "gzip", ...more }),
  sentry: (app, inbox, more) => app.sendToSentry({ dsn: inbox.dsn, ...more }),
};

function request(app, userId) {
  return app.runWithContext({ userId }, () =>
    app.traceOperation("request", {}, async (context) => {
      app.traceOperation("step", {}, () => app.line(2, 3));
      await sleep(1);
      context.run(() => app.line(2, 4));
    }),
  );
}

/** Runs `check` with each of these sinks in turn. */
function withSinks(names, check, options) {
  return async ({ app, receiver }) => {
    for (const name of names) {
      const inbox = new Inbox(receiver);
      const stop = SINKS[name](app, inbox, options);
      await check(app, inbox).finally(stop);
    }
  };
}

const ALL = Object.keys(SINKS);
const counts = ({ incomplete, sinks: [sink] }) => [incomplete, sink.delivered, sink.dropped + sink.failed, sink.pending];

export const everywhere = {
  "each user's tree has arrived when the flush resolves": withSinks(ALL, async (app, inbox) => {
    await Promise.all(["ada", "bo"].map((user) => request(app, user)));
    same(counts(await app.flush(PATIENCE)), [false, 16, 0, 0]);
    const { spans } = await inbox.read();
    same([tree(spans, "ada"), tree(spans, "bo")], [TREE, TREE]);
  }),

  "a failure is a Sentry error of its own user": withSinks(["sentry"], async (app, inbox) => {
    const failing = async () => app.runWithContext({ userId: "bo" }, () => app.line(2 ** 31, 9));
    await Promise.allSettled([request(app, "ada"), failing()]);
    await app.flush(PATIENCE);
    same((await inbox.read()).errors, [{ user: "bo", message: "the product is too large" }]);
  }),

  "an outage loses nothing, and a pause that is asked for is kept": withSinks(["protobuf", "sentry"], async (app, inbox) => {
    await inbox.answer([{ status: 503 }, { status: 503, headers: { "retry-after": "1" } }]);
    await request(app, "ada");
    same(counts(await app.flush(PATIENCE)), [false, 8, 0, 0]);
    const { spans, requests } = await inbox.read();
    same([tree(spans, "ada"), requests.length, requests[2].at - requests[1].at >= 950], [TREE, 3, true]);
  }),

  "a flush ends at its deadline, and a later one sends what hung": withSinks(
    ["protobuf"],
    async (app, inbox) => {
      await inbox.answer([{ hang: true }]);
      await request(app, "ada");
      same(counts(await app.flush(50)), [true, 0, 0, 8]);
      same(counts(await app.flush(PATIENCE)), [false, 8, 0, 0]);
      same(tree((await inbox.read()).spans, "ada"), TREE);
    },
    { timeoutMs: 1500 },
  ),

  "a refusal is counted and explained, and spares the next request": withSinks(["protobuf"], async (app, inbox) => {
    const [warn, warnings] = [console.warn, []];
    console.warn = (line) => warnings.push(line);
    await inbox.answer([{ status: 400 }]);
    await request(app, "ada");
    await app.flush(PATIENCE).finally(() => (console.warn = warn));
    await request(app, "bo");
    same(counts(await app.flush(PATIENCE)), [false, 8, 8, 0]);
    same([tree((await inbox.read()).spans, "bo"), /answered 400: scripted/.test(warnings[0])], [TREE, true]);
  }),

  "our own fetch is not traced, and is in no one's context": withSinks(["protobuf"], async (app, inbox) => {
    const [{ fetch }, parents] = [globalThis, []];
    globalThis.fetch = (...given) => {
      parents.push(app.currentContext().traceparent);
      return app.traceOperation("fetch", {}, () => fetch(...given).finally(() => parents.push(app.currentContext().traceparent)));
    };
    await request(app, "ada");
    await app.traceOperation("flusher", {}, () => app.flush(PATIENCE)).finally(() => (globalThis.fetch = fetch));
    await app.flush(PATIENCE);
    const names = new Set((await inbox.read()).spans.map((span) => span.name));
    same([names.has("flusher"), names.has("fetch"), parents], [true, false, [undefined, undefined]]);
  }),

  "a filter leaves names out": withSinks(
    ["protobuf"],
    async (app, inbox) => {
      await request(app, "ada");
      await app.flush(PATIENCE);
      same(tree((await inbox.read()).spans, "ada"), "request(table.line table.line)");
    },
    { filter: "-step" },
  ),

  "a request is flushed again for each span that outlasts its handler, left out or not": withSinks(
    ["protobuf"],
    async (app, inbox) => {
      // This keeps the first flush under way until the late span has started.
      await inbox.answer([{ status: 503 }]);
      let [flushed, header] = [];
      const host = { waitUntil: (work) => (flushed = work) };
      const handler = (context) => {
        const late = async (inner) => ((header = inner.traceparent), await sleep(300), inner.run(() => app.line(1, 1)));
        sleep(0).then(() => context.run(() => app.traceOperation("noise", {}, late)));
        return context.traceparent;
      };
      const own = app.runWithContext({ userId: "ada" }, () => app.traceRequest("request", {}, host, handler));
      await flushed;
      same([tree((await inbox.read()).spans, "ada"), header], ["request(table.line)", own]);
    },
    { filter: "-noise" },
  ),

  "a stream is read only as it is asked for, and its span ends as it does": async ({ app }) => {
    const outcomes = [];
    const unsubscribe = app.subscribe((event) => event.outcome && outcomes.push(event.outcome));
    let pulls = 0;
    const reader = (pull) => app.traceStream("s", {}, () => new ReadableStream({ pull }, { highWaterMark: 0 })).getReader();
    const endless = reader((controller) => controller.enqueue(++pulls));
    same([(await endless.read()).value, await sleep(5), pulls], [1, undefined, 1]);
    await endless.cancel();
    same((await reader((controller) => controller.close()).read()).done, true);
    same(await reader((controller) => controller.error(new Error("cut"))).read().catch((error) => error.message), "cut");
    unsubscribe();
    same(outcomes, ["cancelled", "ok", "error"]);
  },

  "a bad option throws, and names itself": async ({ app }) => {
    const thrown = (options) => Promise.resolve(options).then(app.sendToOtlp).catch((error) => `${error.name} ${error.message.split(" ")[0]}`);
    const good = { endpoint: "http://127.0.0.1:1", serviceName: "a" };
    const bad = [undefined, { ...good, endpoint: "here" }, { ...good, filter: "-" }, { ...good, service: "a" }];
    same(await Promise.all(bad.map(thrown)), ["endpoint", "endpoint", "filter", "service"].map((key) => `TypeError \`${key}\``));
    same((await app.flush()).sinks, []);
  },
};

/** For hosts other than Workers. */
export const inTheBackground = {
  "spans go out with no flush, after an outage too": withSinks(
    ["protobuf", "sentry"],
    async (app, inbox) => {
      await inbox.answer([{ status: 503 }]);
      await request(app, "ada");
      same(tree((await inbox.until(({ spans }) => spans.length === 4)).spans, "ada"), TREE);
    },
    { batchDelayMs: 30 },
  ),

  "an attempt that the host has forgotten is made again": withSinks(
    ["protobuf"],
    async (app, inbox) => {
      const { fetch } = globalThis;
      globalThis.fetch = () => ((globalThis.fetch = fetch), new Promise(() => {}));
      await request(app, "ada");
      same(counts(await app.flush(Infinity)), [false, 8, 0, 0]);
      same(tree((await inbox.read()).spans, "ada"), TREE);
    },
    { timeoutMs: 1000 },
  ),

  "stopping a sink sends what it holds": async ({ app, receiver }) => {
    const inbox = new Inbox(receiver);
    const stop = SINKS.protobuf(app, inbox, { batchDelayMs: 3_600_000 });
    await request(app, "ada");
    stop();
    same(tree((await inbox.until(({ spans }) => spans.length === 4)).spans, "ada"), TREE);
  },
};

/** Runs `handler` as a Worker's request, and gives how many requests that made, in all and at once. */
async function subrequests(app, handler) {
  const { fetch } = globalThis;
  let [made, open, most, flushed] = [0, 0, 0];
  globalThis.fetch = (...given) => {
    [made, most] = [made + 1, Math.max(most, ++open)];
    return fetch(...given).finally(() => open--);
  };
  const host = { waitUntil: (work) => (flushed = work) };
  await app.runWithContext({ userId: "ada" }, () => app.traceRequest("request", {}, host, handler));
  await flushed;
  globalThis.fetch = fetch;
  return { made, most };
}

export const inWorkers = {
  "a request makes few subrequests, two at once, and later flushes send the rest": withSinks(["sentry"], async (app, inbox) => {
    const late = () => app.traceOperation("late", {}, () => sleep(200));
    const { made, most } = await subrequests(app, () => void Array.from({ length: 60 }, late));
    same([made > 0 && made <= 16, most], [true, 2]);
    while ((await app.flush(PATIENCE)).incomplete);
    same((await inbox.read()).spans.length, 61);
  }),

  "spans that follow one another after the handler leave together": withSinks(["protobuf"], async (app, inbox) => {
    const inTurn = async () => {
      for (let count = 0; count < 60; count++) await app.traceOperation("late", {}, () => sleep(2));
    };
    same([(await subrequests(app, () => void inTurn())).made <= 2, (await inbox.read()).spans.length], [true, 61]);
  }),

  "an outage costs a request eight subrequests, and loses nothing": withSinks(["protobuf", "sentry"], async (app, inbox) => {
    await inbox.answer(Array(99).fill({ status: 503 }));
    same((await subrequests(app, () => app.line(1, 1))).made, 8);
    await inbox.answer([]);
    await app.flush(PATIENCE);
    same(tree((await inbox.read()).spans, "ada"), "request(table.line)");
  }),

  "neither time nor a flush cuts an open trace up": async (given) => {
    const check = (between) => async (app) => {
      const handler = async () => {
        for (const row of [1, 2, 3]) await (app.line(1, row), between(app));
      };
      same((await subrequests(app, handler)).made, 1);
    };
    await withSinks(["protobuf"], check(() => sleep(30)), { batchDelayMs: 5 })(given);
    await withSinks(["sentry"], check((app) => app.flush()))(given);
  },
};
