// Renews docs/images/viewer.png from a run of the agent example.
import { agentLog } from "./logs.mjs";
import { closeBrowser, expectText, panel, spanRows, traceRows, withServed } from "./viewer.mjs";

async function shoot(page) {
  await traceRows(page).filter({ hasText: "1 failed" }).click();
  await spanRows(page).filter({ hasText: "ai.provider.request" }).first().click();
  await expectText(panel(page), "no-such-notes.md");
  await page.mouse.move(0, 0);
  await page.screenshot({ path: "docs/images/viewer.png" });
}

try {
  const options = { viewport: { width: 1200, height: 664 }, deviceScaleFactor: 1.5, colorScheme: "dark" };
  await withServed(agentLog({ capture: true }), shoot, options);
} finally {
  await closeBrowser();
}
