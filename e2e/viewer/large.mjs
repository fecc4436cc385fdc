// Large logs. The page must hold only the rows in sight, and still reach every one. Nothing is timed.
import assert from "node:assert/strict";
import { test } from "node:test";
import { logOf, span } from "./logs.mjs";
import { expectCount, expectText, panel, spanRows, traceRows, withServed } from "./viewer.mjs";

const MAX_ELEMENTS = 2000;

async function assertFewElements(page) {
  const count = await page.locator("*").count();
  assert.ok(count < MAX_ELEMENTS, `the page has ${count} elements`);
}

function numbers(count) {
  return Array.from({ length: count }, (_, index) => index + 1);
}

test("100,000 traces scroll, sort and search", () => {
  const events = numbers(100_000).map((trace) => span({ trace, name: `job-${trace}.`, from: trace, to: trace * 2 }));
  return withServed(logOf(events), async (page) => {
    await expectText(page.locator(".list-count"), "100,000 traces");
    await expectText(traceRows(page).first(), "job-100000.");
    await page.getByRole("listbox").evaluate((list) => list.scrollTo(0, list.scrollHeight));
    await expectText(traceRows(page).last(), "job-1.");
    await assertFewElements(page);

    await page.getByRole("button", { name: "Time" }).click();
    await expectText(traceRows(page).first(), "job-1.");

    await page.getByRole("searchbox").fill("job-54321.");
    await expectCount(traceRows(page), 1);
    await expectText(traceRows(page), "job-54321.");
  });
});

const PARENTS = { "side by side": () => 1, "one inside another": (id) => id - 1 };

for (const [shape, parentOf] of Object.entries(PARENTS)) {
  test(`10,000 spans in one trace, ${shape}`, () => {
    const children = numbers(10_000).slice(1);
    const events = [
      span({ id: 1, name: "root", to: 10_001 }),
      ...children.map((id) => span({ id, parent: parentOf(id), name: `step-${id}.`, from: id, to: id + 0.5 })),
    ];
    return withServed(logOf(events), async (page) => {
      await traceRows(page).filter({ hasText: "10,000" }).click();
      await spanRows(page).first().waitFor();
      await assertFewElements(page);

      await page.keyboard.press("End");
      await expectText(panel(page), "step-10000.");
      await expectText(spanRows(page).last(), "step-10000.");
      await assertFewElements(page);

      await page.keyboard.press("Home");
      await expectText(panel(page).getByRole("heading"), "root");
      await page.keyboard.press("ArrowLeft");
      await expectCount(spanRows(page), 1);
      await expectText(spanRows(page), "+9,999");
    });
  });
}
