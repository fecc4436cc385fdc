// Saves a picture of a Phoenix page: screenshot.mjs URL FILE
import { withPage } from "./chromium.mjs";

await withPage({ width: 1500, height: 860 }, async (page) => {
  await page.goto(process.argv[2]);
  await page.getByText("agent.turn").first().waitFor({ timeout: 90_000 });
  await page.waitForLoadState("networkidle");
  await page.screenshot({ path: process.argv[3], animations: "disabled" });
});
