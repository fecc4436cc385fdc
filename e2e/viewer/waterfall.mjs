// The waterfall and the panel, on a trace whose times are known.
import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";
import { test } from "node:test";
import { failed, logOf, point, span, spanId } from "./logs.mjs";
import { expectCount, expectText, panel, spanRows, traceRows, withServed } from "./viewer.mjs";

const score = {
  "gen_ai.evaluation.name": "relevance",
  "gen_ai.evaluation.score.value": 0.25,
  "gen_ai.evaluation.score.label": "fail",
  "gen_ai.evaluation.explanation": "It is off the subject.",
};
const log = logOf([
  span({ id: 1, name: "root", from: 0, to: 100 }),
  span({ id: 2, parent: 1, name: "slow", from: 10, to: 60 }),
  span({ id: 3, parent: 2, name: "inner", from: 20, to: 40, ...failed({ name: "Io", message: "no", causes: ["disk full"] }) }),
  span({ id: 4, parent: 1, name: "beside", from: 15, to: 30, outcome: "cancelled" }),
  span({ id: 5, parent: 1, name: "last", from: 70, to: 100 }),
  point({ id: 5, name: "gen_ai.evaluation.result", at: 5000, payload: score }),
]);

function withTrace(use) {
  return withServed(log, async (page) => {
    await traceRows(page).click();
    await expectCount(spanRows(page), 5);
    await use(page, (id) => page.locator(`[id="${spanId(id)}"]`));
  });
}

/** Where each element starts and ends, in whole percent of the time axis. */
function extents(locator) {
  return locator.evaluateAll((elements) =>
    elements.map(({ style }) => {
      const left = parseFloat(style.left);
      return [Math.round(left), Math.round(left + parseFloat(style.width))];
    }),
  );
}

test("the critical path is the work that the trace waited for", () =>
  withTrace(async (page, row) => {
    const critical = (id) => extents(row(id).locator(".critical"));
    assert.deepEqual(await critical(1), [[60, 70], [0, 10]]);
    assert.deepEqual(await critical(2), [[40, 60], [10, 20]]);
    assert.deepEqual(await critical(3), [[20, 40]]);
    assert.deepEqual(await critical(4), []);
    await page.getByRole("button", { name: "Critical path" }).click();
    await expectCount(page.locator(".critical"), 0);
  }));

test("a span folds, and going to a failure inside it unfolds it", () =>
  withTrace(async (page, row) => {
    await row(2).locator(".fold").click();
    await expectCount(spanRows(page), 4);
    await page.getByRole("button", { name: "Next failure" }).click();
    await expectCount(spanRows(page), 5);
    await expectText(panel(page).getByLabel("Error"), "Caused by disk full");
  }));

test("after quick keys the address is a link to the last span, and Back leads to the list", () =>
  withTrace(async (page) => {
    for (const name of ["slow", "inner", "beside"]) {
      await page.keyboard.press("j");
      await expectText(panel(page).getByRole("heading"), name);
    }
    await page.waitForURL((url) => url.hash.endsWith(spanId(4)));
    await page.evaluate(() => history.back());
    await expectCount(traceRows(page), 1);
  }));

test("dragging on the axis zooms to that part", () =>
  withTrace(async (page, row) => {
    const axis = await page.locator(".axis").boundingBox();
    await page.mouse.move(axis.x + axis.width * 0.1, axis.y + 5);
    await page.mouse.down();
    await page.mouse.move(axis.x + axis.width * 0.6, axis.y + 5);
    await page.mouse.up();
    await row(5).locator(".bar").waitFor({ state: "hidden" });
    assert.deepEqual(await extents(row(3).locator(".bar")), [[20, 60]]);

    await page.getByRole("button", { name: "Show the whole trace" }).click();
    await row(5).locator(".bar").waitFor();
    assert.deepEqual(await extents(row(3).locator(".bar")), [[20, 40]]);
  }));

test("a cancelled span says so, and a late score is on its span", () =>
  withTrace(async (page, row) => {
    await expectText(row(4), "Cancelled");
    await page.getByRole("searchbox").fill("relevance");
    await page.getByText("1 found").waitFor();
    await page.keyboard.press("Enter");
    await expectText(panel(page).locator(".score"), /relevance.*0\.25.*fail.*off the subject/);
  }));

test("spans with missing or circular parents, and events with no span, are all shown", () => {
  const odd = logOf([
    span({ id: 1, parent: 2, name: "one" }),
    span({ id: 2, parent: 1, name: "other" }),
    span({ id: 3, parent: 3, name: "own parent" }),
    span({ id: 4, parent: 99, name: "orphan" }),
    point({ id: 98, name: "stray", at: 5 }),
  ]);
  return withServed(odd, async (page) => {
    await traceRows(page).click();
    await expectCount(spanRows(page), 5);
  });
});

test("a 64-bit integer keeps its digits", () => {
  const exact = logOf([]);
  const line = JSON.stringify(span({ name: "big", payload: { id: "ID" } }));
  appendFileSync(exact, `${line.replace('"ID"', "18446744073709551615")}\n`);
  return withServed(exact, async (page) => {
    await traceRows(page).click();
    await expectText(panel(page), "18446744073709551615");
  });
});
