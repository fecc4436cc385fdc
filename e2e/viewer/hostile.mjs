// Text in a log that would be markup or a control sequence, were it not shown as text.
import assert from "node:assert/strict";
import { test } from "node:test";
import { failed, logOf, point, span } from "./logs.mjs";
import { BOTH_FORMS, expectText, panel, traceRows } from "./viewer.mjs";

const MARKUP = '</script><!--<img src=x onerror="window.ran=1"><script>window.ran=1</script>';
const HOSTILE = `${MARKUP}\u001b[2J\u202e`;
const SHOWN = `${MARKUP}\\u{1b}[2J\\u{202e}`;

const parts = [
  { type: "text", content: HOSTILE },
  { type: "tool_call", id: HOSTILE, name: HOSTILE, arguments: { [HOSTILE]: HOSTILE } },
  { type: "uri", modality: "image", uri: "javascript:window.ran=1" },
  null,
];
const log = logOf([
  span({
    name: HOSTILE,
    context: { userId: HOSTILE },
    payload: {
      "gen_ai.operation.name": "chat",
      "gen_ai.request.model": HOSTILE,
      "gen_ai.input.messages": [{ role: HOSTILE, parts }, { role: 7 }, "…[cut]"],
      ["__proto__"]: { toString: HOSTILE },
      vnode: { type: "img", props: { src: "x" } },
    },
    ...failed({ name: HOSTILE, message: HOSTILE, causes: [HOSTILE], location: HOSTILE, stack: HOSTILE }),
  }),
  point({ name: HOSTILE, at: 5, payload: { [HOSTILE]: HOSTILE } }),
  point({ name: "gen_ai.evaluation.result", at: 6, payload: { "gen_ai.evaluation.name": HOSTILE } }),
]);

async function assertInert(page) {
  assert.equal(await page.evaluate(() => window.ran), undefined);
  assert.equal(await page.locator("body :is(img, script, a:not([href^='#']))").count(), 0);
  const text = await page.locator("body").textContent();
  assert.ok(!text.includes("\u001b") && !text.includes("\u202e"));
}

for (const [form, withViewer] of BOTH_FORMS) {
  test(`${form}: hostile text is only text, on every page`, () =>
    withViewer(log, async (page) => {
      await expectText(traceRows(page).locator(".name"), SHOWN);
      await assertInert(page);

      await traceRows(page).click();
      for (const part of ["h2", ".failure", ".role", ".tool-call", ".score", ".point-event"]) {
        await expectText(panel(page).locator(part), SHOWN);
      }
      await assertInert(page);

      await page.getByRole("link", { name: "Summary" }).click();
      await expectText(page.getByLabel("By model"), SHOWN);
      await assertInert(page);
    }));

  test(`${form}: the security policy stops markup and loads`, () =>
    withViewer(log, async (page) => {
      await assert.rejects(page.evaluate((markup) => (document.body.innerHTML = markup), MARKUP), /TrustedHTML|blocked by CSP/);
      // A sound picture, which only the policy can keep from loading.
      const picture = 'data:image/svg+xml,<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"/>';
      const load = (src) =>
        new Promise((resolve) => Object.assign(new Image(), { onload: () => resolve(true), onerror: () => resolve(false), src }));
      assert.equal(await page.evaluate(load, picture), false);
      await page.goto("about:blank");
      assert.equal(await page.evaluate(load, picture), true);
    }));
}
