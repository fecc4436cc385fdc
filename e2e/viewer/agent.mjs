// The agent example's real log, read as a user would read it.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { PRICE, agentLog } from "./logs.mjs";
import { BOTH_FORMS, expectCount, expectText, panel, spanRows, traceRows, withServed } from "./viewer.mjs";

const captured = agentLog({ capture: true });
const withheld = agentLog({ capture: false });

for (const [form, withViewer] of BOTH_FORMS) {
  test(`${form}: clicks lead to the failed tool, and its link leads back to it`, () =>
    withViewer(captured, async (page) => {
      await expectCount(traceRows(page), 2);
      await traceRows(page).filter({ hasText: "1 failed" }).click();
      await spanRows(page).filter({ hasText: "Failed" }).click();
      await expectText(panel(page).getByLabel("Error"), "No such file or directory");
      await expectText(panel(page), "no-such-notes.md");

      await page.reload();
      await expectText(page.getByRole("treeitem", { selected: true }), "read_file");
      await expectText(panel(page).getByLabel("Error"), "io::Error");
    }));

  test(`${form}: a search looks inside messages and errors`, () =>
    withViewer(captured, async (page) => {
      for (const [text, user] of [["NEWCOMER", "ada"], ["io::error search", "bo"]]) {
        await page.getByRole("searchbox").fill(text);
        await expectText(page.locator(".list-count"), "1 of 2 traces");
        await expectText(traceRows(page).locator(".user"), user);
      }
      await page.getByRole("searchbox").fill("nothing-has-this");
      await page.getByRole("button", { name: "Clear the search" }).click();
      await expectCount(traceRows(page), 2);
    }));
}

test("the list filters and sorts", () =>
  withServed(withheld, async (page) => {
    const firstUser = traceRows(page).first().locator(".user");
    await expectCount(traceRows(page), 2);
    await page.getByRole("button", { name: "User" }).click();
    await expectText(firstUser, "ada");
    await page.getByRole("button", { name: "User" }).click();
    await expectText(firstUser, "bo");

    await page.getByRole("combobox", { name: "User" }).selectOption("ada");
    await expectCount(traceRows(page), 1);
    await expectText(firstUser, "ada");
    await page.getByRole("combobox", { name: "Status" }).selectOption("With failures");
    await expectCount(traceRows(page), 0);
  }));

test("captured messages read as a conversation with tool calls", () =>
  withServed(captured, async (page) => {
    await traceRows(page).filter({ hasText: "OK" }).click();
    await spanRows(page).filter({ hasText: "ai.provider.request" }).first().click();
    await expectText(panel(page).locator(".tool-call"), "list_files");
    assert.deepEqual(await panel(page).locator(".role").allTextContents(), ["system", "user", "assistant"]);
    await expectCount(page.getByRole("treeitem", { selected: true }).locator(".first-token"), 1);
  }));

test("a long history shows its end, and the rest on request", () =>
  withServed(captured, async (page) => {
    await traceRows(page).filter({ hasText: "1 failed" }).click();
    await spanRows(page).filter({ hasText: "ai.provider.request" }).first().click();
    await expectCount(panel(page).locator(".role"), 4);
    await panel(page).getByRole("button", { name: "Show 2 earlier messages" }).click();
    await expectText(panel(page), "Can you list files?");
  }));

test("withheld content says so, and how to capture it", () =>
  withServed(withheld, async (page) => {
    await traceRows(page).first().click();
    await expectText(panel(page), "Withheld:");
    await expectText(panel(page), "SPANBUS_CAPTURE_CONTENT=true");
  }));

test("the keyboard alone reaches the failed tool and comes back", () =>
  withServed(withheld, async (page) => {
    await expectCount(traceRows(page), 2);
    await page.keyboard.press("/");
    await page.keyboard.type("io::Error");
    await expectCount(traceRows(page), 1);
    await page.keyboard.press("Enter");
    await panel(page).waitFor();
    await page.keyboard.press("e");
    await expectText(panel(page), "No such file or directory");
    await page.keyboard.press("Escape");
    await expectText(page.locator(".list-count"), "1 of 2 traces");
  }));

test("the summary has the log's tokens and cost by model", () =>
  withServed(withheld, async (page) => {
    const events = readFileSync(withheld, "utf8").trim().split("\n").map((line) => JSON.parse(line));
    const counts = events.filter((event) => event.name === "ai.provider.usage").map((event) => event.payload);
    const sum = (key) => counts.reduce((total, count) => total + count[key], 0);

    await page.getByRole("link", { name: "Summary" }).click();
    const row = page.getByLabel("By model").getByRole("row").filter({ hasText: "scripted" });
    await expectText(row, `${sum("input")} → ${sum("output")}`);
    const dollars = (sum("input") * PRICE.input + sum("output") * PRICE.output) / 1e6;
    const shown = Number(/\$(\d\.\d{4})/.exec(await row.innerText())[1]);
    // A cost that lies just between two roundings may take either.
    assert.ok(Math.abs(shown - dollars) < 0.0000501, `${shown} is shown for ${dollars}`);
    await expectText(page.getByLabel("By operation"), "agent.tool_call");
  }));

test("a narrow window has the panel under the waterfall, and the theme switches", () =>
  withServed(
    captured,
    async (page) => {
      await traceRows(page).first().click();
      const tree = await page.getByRole("tree").boundingBox();
      assert.ok((await panel(page).boundingBox()).y >= tree.y + tree.height);
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 400);

      const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
      // Firefox's driver cannot set the system's theme.
      const isDark = await page.evaluate(() => matchMedia("(prefers-color-scheme: dark)").matches);
      assert.equal((await background()) === "rgb(255, 255, 255)", !isDark);
      await page.getByRole("button", { name: "Switch theme" }).click();
      assert.equal((await background()) === "rgb(255, 255, 255)", isDark);
    },
    { viewport: { width: 400, height: 800 }, colorScheme: "dark" },
  ));
