// The checks in a page in Chromium, and those of a page that is hidden or left.
import { runChecks, same } from "../checks.mjs";
import { serveFiles, withPage } from "../chromium.mjs";
import { Inbox, tree } from "./inbox.mjs";

const KEEPALIVE_LIMIT = 64 * 1024;

/** Loads the module into a new page, as `app`. */
async function load({ page, files }) {
  await page.goto(`${files}/e2e/wasm/export/page.html`);
  await page.evaluate(async () => {
    globalThis.app = await import("/examples/worker/pkg/example_worker.js");
    await globalThis.app.default();
    globalThis.app.install();
  });
}

/** Makes a trace of this many lines, which only a flush would send. */
function trace({ endpoint, lines }) {
  const { app } = globalThis;
  app.sendToOtlp({ endpoint, serviceName: "page", batchDelayMs: 3_600_000 });
  const work = () => Array.from({ length: lines }, (_, row) => app.traceOperation("row", { row, note: "n".repeat(200) }, () => {}));
  app.runWithContext({ userId: "ada" }, () => app.traceOperation("page", {}, work));
}

const checks = {
  "a page that is left sends what it holds": async (browser) => {
    const inbox = new Inbox(browser.receiver);
    await load(browser);
    await browser.page.evaluate(trace, { endpoint: inbox.url, lines: 2 });
    await browser.page.goto("about:blank");
    same(tree((await inbox.until(({ spans }) => spans.length === 3)).spans, "ada"), "page(row row)");
  },

  "a hidden page uses the keepalive allowance, stays within it, and sends the rest as usual": async (browser) => {
    const inbox = new Inbox(browser.receiver);
    await load(browser);
    await browser.page.evaluate(trace, { endpoint: inbox.url, lines: 500 });
    const keptAlive = await browser.page.evaluate(() => {
      const { fetch } = globalThis;
      let bytes = 0;
      globalThis.fetch = (url, request) => ((bytes += request.keepalive ? request.body.length : 0), fetch(url, request));
      // A headless page is never hidden by itself.
      Object.defineProperty(document, "visibilityState", { value: "hidden" });
      document.dispatchEvent(new Event("visibilitychange"));
      return bytes;
    });
    same(keptAlive > KEEPALIVE_LIMIT / 2 && keptAlive <= KEEPALIVE_LIMIT, true);
    const { spans } = await inbox.until((held) => held.spans.length >= 501);
    same([spans.length, new Set(spans.map((span) => span.id)).size], [501, 501]);
  },
};

export async function checkPage(receiver) {
  const files = await serveFiles();
  return withPage({ width: 400, height: 300 }, async (page) => {
    const browser = { page, files: files.url, receiver };
    await load(browser);
    const shared = await page.evaluate(async (receiver) => {
      const { runChecks } = await import("/e2e/wasm/checks.mjs");
      const { everywhere, inTheBackground } = await import("/e2e/wasm/export/checks.mjs");
      return runChecks("export from chromium", { app: globalThis.app, receiver }, { ...everywhere, ...inTheBackground });
    }, receiver);
    return `${shared}\n${await runChecks("a page's last moments", browser, checks)}`;
  }).finally(files.stop);
}
