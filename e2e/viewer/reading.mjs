// Reading one trace: its critical path, its selection and its panel.
import assert from "node:assert/strict";
import { test } from "node:test";
import { failed, logOf, span, spanId, traceId } from "./logs.mjs";
import { expectCount, expectText, panel, spanRows, traceRows, withServed } from "./viewer.mjs";

function withTrace(events, use, options) {
  const open = async (page) => {
    await traceRows(page).first().click();
    await panel(page).waitFor();
    await use(page, (name) => spanRows(page).filter({ hasText: name }));
  };
  return withServed(logOf(events), open, options);
}

/** The part of the view that a row has on the critical path, in whole percent. */
async function criticalShare(row) {
  const widths = await row.locator(".critical").evaluateAll((marks) => marks.map((mark) => parseFloat(mark.style.width)));
  return Math.round(widths.reduce((sum, width) => sum + width, 0));
}

test("the critical path has a child that overlaps its sibling or outlasts its parent, folded or not", () =>
  withTrace(
    [
      span({ id: 1, name: "root", to: 10_000 }),
      span({ id: 2, parent: 1, name: "handler", to: 50 }),
      span({ id: 3, parent: 2, name: "stream", from: 0, to: 9000 }),
      span({ id: 4, parent: 1, name: "tool", from: 8990, to: 10_000 }),
    ],
    async (page, row) => {
      assert.deepEqual([await criticalShare(row("stream")), await criticalShare(row("tool"))], [90, 10]);
      await row("stream").click();
      await page.keyboard.press("f");
      await expectCount(row("stream"), 0);
      assert.equal(await criticalShare(row("handler")), 90);
      await expectText(panel(page).getByRole("heading"), "handler");
    },
  ));

test("a failed trace opens where its error began, which is shortened, and an unknown span is named as such", () => {
  const error = failed({ name: "Io", message: "x".repeat(100_000) });
  const events = [
    span({ id: 1, name: "root", ...error }),
    span({ id: 2, parent: 1, name: "survived", to: 10, ...error }),
    span({ id: 3, parent: 1, name: "origin", from: 20, to: 90, ...error }),
  ];
  return withTrace(events, async (page) => {
    await expectText(panel(page).getByRole("heading"), "origin");
    assert.ok((await panel(page).textContent()).length < 2000);
    await page.evaluate((link) => (location.hash = link), `#/trace/${traceId(1)}/${spanId(9)}`);
    await expectText(page.getByRole("alert"), "not in the log");
  });
});

test("the panel shows values as they are, and gives the span as JSON", () => {
  const payload = {
    "gen_ai.operation.name": "execute_tool",
    "gen_ai.tool.call.arguments": { column: { type: "string", length: 255 } },
    grid: [[1, 2], [3]],
    greeting: "שלום, עולם!",
  };
  const event = span({ name: "tool", payload });
  const check = async (page) => {
    await expectText(panel(page), "255");
    assert.doesNotMatch(await panel(page).textContent(), /withheld/i);
    const brackets = await page.locator(".items .items").evaluateAll((lists) => lists.map((list) => getComputedStyle(list).borderLeftWidth));
    assert.deepEqual(brackets, ["2px", "2px"]);

    const [first, last] = await page.getByText("שלום").evaluate(({ firstChild }) =>
      [0, firstChild.length - 1].map((index) => {
        const letter = new Range();
        letter.setStart(firstChild, index);
        letter.setEnd(firstChild, index + 1);
        return letter.getBoundingClientRect().left;
      }),
    );
    assert.ok(last < first, "the exclamation mark is at the left end");

    await page.getByText("JSON", { exact: true }).click();
    assert.deepEqual(JSON.parse(await panel(page).locator("pre").textContent()).payload, payload);
    await page.getByRole("button", { name: "Copy this span as JSON" }).click();
    await panel(page).locator('[data-icon="check"]').waitFor();
    assert.deepEqual(JSON.parse(await page.evaluate(() => navigator.clipboard.readText())).payload, payload);
  };
  return withTrace([event], check, { permissions: ["clipboard-read", "clipboard-write"] });
});

test("a zoomed trace can be dragged", () =>
  withTrace([span({ id: 1, name: "root" }), span({ id: 2, parent: 1, name: "middle", from: 45, to: 55 })], async (page, row) => {
    await page.keyboard.press("+");
    await page.getByRole("button", { name: "Zoom out", disabled: false }).waitFor();
    const before = await row("middle").locator(".bar").boundingBox();
    await page.mouse.move(before.x + 5, before.y + 3);
    await page.mouse.down();
    await page.mouse.move(before.x + 65, before.y + 3, { steps: 3 });
    await page.mouse.up();
    const after = await row("middle").locator(".bar").boundingBox();
    assert.ok(Math.abs(after.x - before.x - 60) < 25, `${before.x} to ${after.x}`);
  }));

test("a call that missed the prompt cache is marked with the cause", () => {
  const call = (id, history) =>
    span({
      id,
      name: `call ${id}`,
      from: id * 100,
      to: id * 100 + 50,
      payload: {
        "gen_ai.operation.name": "chat",
        "gen_ai.provider.name": "openai",
        "gen_ai.usage.input_tokens": 2000 + id,
        "gen_ai.fingerprint.key_id": "k",
        "gen_ai.fingerprint.system": `${id}.8000`,
        "gen_ai.fingerprint.history": history,
      },
    });
  return withTrace([call(1, "a.4"), call(2, "a.4 b.4 c.4")], async (page, row) => {
    await expectText(row("Cache miss"), "call 2");
    await row("Cache miss").click();
    await expectText(panel(page), "system_changed");
  });
});
