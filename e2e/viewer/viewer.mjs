// Runs `spanbus view` and opens its page. Any error in the page, and any request that goes
// elsewhere than the command's own server, fails the test.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { pathToFileURL } from "node:url";
import { chromium, firefox } from "playwright-core";
import { binary, newPath } from "./logs.mjs";

const PATIENCE_MS = 120_000;

let browser;

export async function closeBrowser() {
  await browser?.close();
}

/** Calls `use` with the served page and the command's process. */
export async function withServed(log, use, options) {
  const command = spawn(binary("spanbus"), ["view", "--no-open", log], { stdio: ["ignore", "pipe", "ignore"] });
  try {
    const { value: address } = await createInterface(command.stdout)[Symbol.asyncIterator]().next();
    assert.ok(address, "the command printed no address");
    await withPage(address, `${new URL(address).origin}/`, (page) => use(page, command), options);
  } finally {
    command.kill();
  }
}

/** Calls `use` with the page that `--output` wrote. */
export async function withSaved(log, use, options) {
  const file = newPath("page.html");
  execFileSync(binary("spanbus"), ["view", log, "--output", file], { stdio: "ignore" });
  const address = pathToFileURL(file).href;
  await withPage(address, address, use, options);
}

export const BOTH_FORMS = Object.entries({ served: withServed, saved: withSaved });

const IS_FIREFOX = process.env.VIEWER_BROWSER === "firefox";

function launch() {
  const program = IS_FIREFOX ? "firefox-esr" : "chromium";
  const executablePath = execFileSync("sh", ["-c", `command -v ${program}`], { encoding: "utf8" }).trim();
  // This channel drives an ordinary Firefox, and not Playwright's own build. From 1.65 on, it needs a newer one than Debian's.
  if (IS_FIREFOX) return firefox.launch({ executablePath, channel: "moz-firefox" });
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
}

async function withPage(address, allowedPrefix, use, options) {
  browser ??= await launch();
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 }, ...options });
  page.setDefaultTimeout(Number(process.env.VIEWER_PATIENCE_MS ?? PATIENCE_MS));

  const problems = [];
  page.on("pageerror", (error) => {
    // Firefox also reports here what the security policy has refused, such as its own request for an icon.
    if (!error.message.startsWith("The page’s settings blocked")) problems.push(error.message);
  });
  await page.route(
    (url) => !url.href.startsWith(allowedPrefix),
    (route) => {
      problems.push(`requested ${route.request().url()}`);
      return route.abort();
    },
  );
  try {
    await page.goto(address);
    await use(page);
  } finally {
    await page.close();
    assert.deepEqual(problems, []);
  }
}

export function traceRows(page) {
  return page.locator("a.trace-row");
}

export function spanRows(page) {
  return page.getByRole("treeitem");
}

export function panel(page) {
  return page.getByRole("complementary", { name: "Span" });
}

/** Waits until the locator has exactly this many elements. */
export async function expectCount(locator, count) {
  if (count > 0) await locator.nth(count - 1).waitFor({ state: "attached" });
  await locator.nth(count).waitFor({ state: "detached" });
}

/** Waits until the locator's element holds this text. */
export async function expectText(locator, text) {
  await locator.filter({ hasText: text }).waitFor();
}
