// Finding traces and sessions, and keeping one's place in the list.
import assert from "node:assert/strict";
import { test } from "node:test";
import { agentLog, append, failed, logOf, point, span } from "./logs.mjs";
import { BOTH_FORMS, expectCount, expectText, traceRows, withServed } from "./viewer.mjs";

const DAY = 86_400_000;

function call(trace, model, rest) {
  const payload = { "gen_ai.operation.name": "chat", "gen_ai.request.model": model, "gen_ai.usage.input_tokens": 9 };
  return span({ trace, name: `chat ${model}`, from: trace * DAY, to: trace * DAY + 5, ...rest, payload: { ...payload, ...rest?.payload } });
}

const CALLS = [
  call(1, "gpt-4o", { context: { userId: "ada" }, payload: { "gen_ai.usage.cost": 0.5, note: "red door" } }),
  call(2, "gpt-4o-mini", { context: { userId: "adam" }, payload: { note: "door red" } }),
  call(3, "gpt-4o-mini", { context: { userId: "Ada L" }, ...failed({ name: "Io", message: "gone" }) }),
];

async function expectListed(page, traces) {
  await page.waitForFunction(
    (expected) => [...document.querySelectorAll("a.trace-row")].map((row) => parseInt(row.id, 16)).join() === expected,
    traces.join(),
  );
}

function manyTraces(first, last) {
  const numbers = Array.from({ length: last - first + 1 }, (_, index) => first + index);
  return numbers.map((trace) => span({ trace, name: `job ${trace}`, from: trace, to: trace + 1 }));
}

async function topRow(page) {
  const { x, y } = await page.getByRole("listbox").boundingBox();
  return page.evaluate(([left, top]) => document.elementFromPoint(left, top)?.closest("a")?.id, [x + 20, y + 2]);
}

for (const [form, withPage] of BOTH_FORMS) {
  test(`${form}: a field, a phrase and a time find exactly their traces`, () =>
    withPage(logOf(CALLS), async (page) => {
      for (const [text, traces] of [
        ["user:ada", [1]],
        ["model:gpt-4o-mini", [3, 2]],
        ['user:"Ada L"', [3]],
        ["red door", [2, 1]],
        ['"RED door"', [1]],
        ["since:2026-09-23T00:00Z until:2026-09-24T00:00Z", [2]],
        ["name:chat", []],
      ]) {
        await page.getByRole("searchbox").fill(text);
        await expectListed(page, traces);
      }
      await page.getByRole("searchbox").fill("since:soon");
      await expectText(page.getByRole("main"), "is no age or time");
      await page.keyboard.press("Escape");
      await expectListed(page, [3, 2, 1]);

      for (const name of ["gpt-4o", "chat gpt-4o"]) {
        await page.getByRole("link", { name: "Summary" }).click();
        await expectText(page.getByRole("main"), "The cost lacks 2 calls");
        await page.getByRole("link", { name, exact: true }).click();
        await expectListed(page, [1]);
      }
    }));

  test(`${form}: a session reads as a conversation, with each turn's cost and trace`, () =>
    withPage(agentLog({ capture: true }), async (page) => {
      await page.getByRole("link", { name: "Sessions" }).click();
      await page.getByRole("option").filter({ hasText: "ada-1" }).click();
      await expectText(page.locator(".turn > header").first(), "$0.0");
      const said = await page.locator('.message:is([data-role="user"], [data-role="assistant"])').allTextContents();
      assert.ok(said.length > 2 && new Set(said).size === said.length, said.join("\n"));
      await page.locator(".turn > header a").first().click();
      await page.getByRole("link", { name: "Session ada-1" }).waitFor();
    }));
}

test("a late score is shown with its turn", () => {
  const payload = { "gen_ai.evaluation.name": "helpful", "gen_ai.evaluation.score.label": "fail" };
  const score = point({ name: "gen_ai.evaluation.result", at: DAY, payload });
  return withServed(logOf([span({ name: "turn", context: { "session.id": "a/b?#" } }), score]), async (page) => {
    await page.getByRole("link", { name: "Sessions" }).click();
    await page.getByRole("option").click();
    await expectText(page.locator(".turn"), "helpful fail");
  });
});

test("the search, filter, sort and scroll survive a reload and Back", () =>
  withServed(logOf(manyTraces(1, 300)), async (page) => {
    await page.getByRole("searchbox").fill("job");
    await page.getByLabel("Status").selectOption("OK");
    await page.getByRole("button", { name: "Time" }).press("Enter");
    await traceRows(page).first().filter({ hasText: "job 1 " }).waitFor();
    await page.getByRole("listbox").evaluate((list) => list.scrollTo(0, 38 * 100));
    await page.waitForURL(/top=0+65$/);

    const expectPlace = async () => {
      await traceRows(page).filter({ hasText: "job 101" }).waitFor();
      assert.equal(parseInt(await topRow(page), 16), 101);
      assert.deepEqual([await page.getByRole("searchbox").inputValue(), await page.getByLabel("Status").inputValue()], ["job", "OK"]);
    };
    await page.reload();
    await expectPlace();
    await traceRows(page).filter({ hasText: "job 105" }).dispatchEvent("click");
    await page.getByRole("treeitem").waitFor();
    await page.evaluate(() => history.back());
    await expectPlace();
  }));

test("rows stay under the reader as traces arrive", () => {
  const log = logOf(manyTraces(1, 300));
  return withServed(log, async (page) => {
    await expectText(page.locator(".list-count"), "300 traces");
    await page.getByRole("listbox").evaluate((list) => list.scrollTo(0, 38 * 100));
    await page.waitForURL(/top=/);
    append(log, manyTraces(301, 350));
    await expectText(page.locator(".list-count"), "350 traces");
    assert.equal(parseInt(await topRow(page), 16), 200);
  });
});

test("a search that fails says so, and shows no earlier search's rows", () =>
  withServed(logOf(CALLS), async (page, command) => {
    await page.getByRole("searchbox").fill("door");
    await expectListed(page, [2, 1]);
    command.kill();
    await expectText(page.getByRole("alert"), "has stopped");
    await page.getByRole("searchbox").fill("gone");
    await expectText(page.getByRole("main"), "The search failed");
    await expectCount(traceRows(page), 0);
  }));

test("dragging across the plot chooses a range, and a narrow window keeps cost and failure", () =>
  withServed(
    logOf(CALLS),
    async (page) => {
      await expectListed(page, [3, 2, 1]);
      await traceRows(page).getByText("$0.5000").waitFor();
      await traceRows(page).getByText("Failed").waitFor();
      await expectText(page.getByRole("figure"), /Cost.*Calls 3.*Failed 1/);
      const { x, y, width } = await page.locator(".plot-bars").boundingBox();
      await page.mouse.move(x + width * 0.3, y + 5);
      await page.mouse.down();
      await page.mouse.move(x + width * 0.7, y + 5);
      await page.mouse.up();
      await expectListed(page, [2]);
      await page.getByTitle("Show all times").click();
      await expectListed(page, [3, 2, 1]);
      assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
    },
    { viewport: { width: 420, height: 800 } },
  ));
