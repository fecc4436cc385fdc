// The browser example's page, a web worker and a browser bundle.
import { build } from "esbuild";
import { runChecks, same } from "./checks.mjs";
import { serveFiles, withPage } from "./chromium.mjs";

const files = await serveFiles();

const checks = {
  "the page draws a waterfall for each user": async (page) => {
    await page.locator("section").nth(1).waitFor();
    const names = (index) => page.locator("section").nth(index).locator(".name").allTextContents();
    same(await page.locator("h2").allTextContents(), ["ada", "bo"]);
    same((await names(0)).join(" "), "report pause range pause count_primes range pause count_primes");
    same(await page.locator("section").nth(1).locator(".error .note").allTextContents(), ["5000000 is over the quota"]);
    if (process.argv.includes("--screenshot")) await page.screenshot({ path: "docs/images/browser.png" });
  },

  "a bundle for browsers builds": async () => {
    const options = { entryPoints: ["examples/browser/page.mjs"], bundle: true, platform: "browser", format: "esm", write: false };
    same((await build(options)).warnings, []);
  },
};

await withPage({ width: 1040, height: 540 }, async (page) => {
  await page.goto(`${files.url}/examples/browser/index.html`);
  console.log(await runChecks("chromium", page, checks));
  const result = await page.evaluate(
    () =>
      new Promise((resolve) => {
        const worker = new Worker("/e2e/wasm/worker.mjs", { type: "module" });
        worker.onmessage = (message) => resolve(message.data);
        worker.onerror = (event) => resolve({ error: event.message ?? "the worker did not load" });
      }),
  );
  if (result.error) throw new Error(result.error);
  console.log(result.line);
}).finally(files.stop);
