import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";

/** Calls `use` with a page in the Chromium that is on the PATH. */
export async function withPage(viewport, use) {
  const executablePath = execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
  try {
    return await use(await browser.newPage({ viewport }));
  } finally {
    await browser.close();
  }
}
