// What the bindings promise, as checks that any host can run on the Node example's module.

const sleep = (millis) => new Promise((resolve) => setTimeout(resolve, millis));

export function same(actual, expected) {
  const [got, wanted] = [actual, expected].map((value) => JSON.stringify(value));
  if (got !== wanted) throw new Error(`expected ${wanted}, got ${got}`);
}

async function heard(app, work) {
  const events = [];
  const unsubscribe = app.subscribe((event) => events.push(event));
  try {
    await work();
  } finally {
    unsubscribe();
  }
  return events;
}

/** Each of a user's spans and point events as `parent>name`, in the order they began. */
function outline(events, user) {
  const own = events.filter((event) => event.context?.userId === user && !event.outcome);
  const nameOf = (id) => own.find((event) => event.type === "start" && event.spanId === id)?.name ?? "";
  same(new Set(own.map((event) => event.traceId)).size, 1);
  return own.map((event) => `${nameOf(event.type === "start" ? event.parentSpanId : event.spanId)}>${event.name}`);
}

/** JS → Rust → a JS await → Rust, for many users who start in one tick. `resume` follows each await. */
async function interleave(app, resume) {
  const users = ["ada", "bo", "cy", "di"];
  const fetchOrder = (delay) => () =>
    app.traceOperation("js.fetch", {}, async (context) => {
      await sleep(delay);
      resume(context, () => app.total("1"));
      return "3,4";
    });
  const checkout = (userId, index) =>
    app.runWithContext({ userId }, () =>
      app.traceOperation("js.checkout", {}, async (context) => {
        same(await app.loadOrder(fetchOrder(12 - 4 * index)), 7);
        resume(context, () => app.emit("js.done"));
      }),
    );
  const events = await heard(app, () => Promise.all(users.map(checkout)));
  same(events.length, users.length * 11);
  const expected = [">js.checkout", "js.checkout>rust.load_order", "rust.load_order>js.fetch", "js.fetch>rust.total"];
  for (const user of users) same(outline(events, user), [...expected, "rust.load_order>rust.total", "js.checkout>js.done"]);
}

async function printed(work) {
  const [lines, log] = [[], console.log];
  console.log = (line) => lines.push(line);
  await Promise.resolve().then(work).finally(() => (console.log = log));
  return lines;
}

export const withStorage = {
  "interleaved users keep their context across awaits": (app) => interleave(app, (_, f) => f()),

  "an exported async fn takes no other caller's context, and JavaScript's microtasks keep theirs": async (app) => {
    const call = (userId) =>
      app.runWithContext({ userId }, () => (queueMicrotask(() => app.emit(userId)), app.sweep()));
    const events = await heard(app, () => Promise.all(["ada", "bo"].map(call)));
    const users = (names) => events.filter((event) => names.includes(event.name)).map((event) => event.context?.userId ?? "");
    same([users(["rust.sweep"]), users(["ada", "bo"])], [["", "", "", ""], ["ada", "bo"]]);
  },

  "what an async listener does later emits nothing": async (app) => {
    const unsubscribe = app.subscribe(() => sleep(0).then(() => app.emit("echo")));
    const events = await heard(app, () => (app.emit("first"), sleep(20)));
    unsubscribe();
    same(events.map((event) => event.name), ["first"]);
  },
};

export const withoutStorage = {
  "after an await JavaScript has no context of its own": async (app) => {
    const events = await heard(app, () => app.runWithContext({ userId: "ada" }, () => sleep(0).then(() => app.emit("lost"))));
    same(events[0].context, undefined);
  },
};

export const everywhere = {
  "interleaved users keep their context by handles": (app) => interleave(app, (context, f) => context.run(f)),

  "tasks and callbacks keep their context": async (app) => {
    const events = await heard(app, async () => {
      const callback = app.runWithContext({ userId: "ada" }, () => app.traceOperation("op", {}, () => app.audit()));
      await sleep(0);
      app.runWithContext({ userId: "bo" }, () => callback());
    });
    same(outline(events, "ada"), [">op", "op>rust.audit", "op>rust.audit"]);
  },

  "values and errors pass through untouched": async (app) => {
    const [value, error] = [{}, new RangeError("password=hunter2")];
    const events = await heard(app, async () => {
      same(app.traceOperation("value", {}, () => value) === value, true);
      const abortable = Object.assign(sleep(0), { abort() {} });
      same(app.traceOperation("abortable", {}, () => abortable) === abortable, true);
      await abortable;
      const sync = async () => app.traceOperation("sync", {}, () => { throw error; });
      same((await sync().catch((thrown) => thrown)) === error, true);
      same(await app.traceOperation("async", {}, () => Promise.reject("plain")).catch((thrown) => thrown), "plain");
      same((await (async () => app.traceOperation("misuse", {}))().catch((thrown) => thrown)).name, "TypeError");
    });
    const errors = [{ name: "RangeError", message: "password=[masked]" }, { name: "string", message: "plain" }];
    same(events.filter((event) => event.outcome).map((event) => event.error), [undefined, undefined, ...errors]);
  },

  "fields get the privacy pass and the limits": async (app) => {
    const loop = {};
    loop.self = loop;
    const odd = { get bad() { throw new Error("getter"); }, big: 2n ** 70n, bytes: new Uint8Array(3), at: new Date(0), gone: undefined };
    const [event] = await heard(app, () => app.emit("e", { apiKey: "k", prompt: "漢", map: new Map([["password", 1]]), odd, loop }));
    same(Object.getPrototypeOf(event) === Object.prototype, true);
    same([event.payload.apiKey, event.payload.prompt, event.payload.map], ["[masked]", { type: "string", length: 3 }, { password: "[masked]" }]);
    const bytes = { type: "bytes", length: 3 };
    same(event.payload.odd, { bad: null, big: "1180591620717411303424", bytes, at: "1970-01-01T00:00:00.000Z", gone: null });
    same(JSON.stringify(event.payload.loop).includes("[cut]"), true);
  },

  "a listener that throws, rejects or traces is isolated": async (app) => {
    const [warn, warnings] = [console.warn, []];
    console.warn = (line) => warnings.push(line);
    const listeners = [() => { throw new Error("sync"); }, () => Promise.reject(new Error("async")), () => app.emit("echo")];
    const unsubscribes = listeners.map((listener) => app.subscribe(listener));
    const events = await heard(app, () => (app.total("1"), sleep(0)));
    [...unsubscribes, ...unsubscribes].forEach((unsubscribe) => unsubscribe());
    console.warn = warn;
    same([events.length, warnings.length, app.isListening()], [2, 2, false]);
  },

  "the JSON and console sinks print without threads": async (app) => {
    const lines = await printed(async () => {
      const stops = [app.print(true), app.print(false)];
      app.traceOperation("op", {}, () => app.total("1"));
      same((await app.flush()).sinks.map((sink) => [sink.name, sink.delivered]), [["json", 4], ["console", 4]]);
      stops.forEach((stop) => stop());
    });
    same(lines.slice(0, 4).map((line) => JSON.parse(line).type), ["start", "start", "end", "end"]);
    same(/^trace \w{32}\nop .*\n└ rust.total /.test(lines[4]), true);
  },

  "with a frozen clock spans close and keep their order": async (app) => {
    const [frozen, { now }] = [performance.now(), performance];
    Object.defineProperty(performance, "now", { value: () => frozen, configurable: true });
    const lines = await printed(() => {
      const stop = app.print(false);
      app.traceOperation("root", {}, () => ["z", "a", "m"].forEach((name) => app.traceOperation(name, {}, () => {})));
      stop();
    }).finally(() => Object.defineProperty(performance, "now", { value: now }));
    same(lines[0].match(/[zamt](?= +█ +0 µs)/g), ["t", "z", "a", "m"]);
  },
};

/** Runs the checks, and returns the closing line. It throws if any failed. */
export async function runChecks(host, app, checks) {
  const failures = [];
  for (const [name, check] of Object.entries(checks)) {
    await check(app).catch((error) => failures.push(`${name}: ${error.stack ?? error}`));
  }
  const line = `${host}: ${Object.keys(checks).length - failures.length} passed, ${failures.length} failed`;
  if (failures.length > 0) throw new Error([...failures, line].join("\n"));
  return line;
}
