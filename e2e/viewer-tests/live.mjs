// A log that grows while the page is open.
import { appendFileSync } from "node:fs";
import { test } from "node:test";
import { append, logOf, span, start } from "./logs.mjs";
import { expectCount, expectText, panel, spanRows, traceRows, withServed } from "./viewer.mjs";

test("an empty log says what to do, and spans appear as they are written", () => {
  const log = logOf([]);
  return withServed(log, async (page, command) => {
    await expectText(page.getByRole("main"), "SPANBUS_JSON_PATH");

    append(log, [start({ id: 1, name: "request" })]);
    await traceRows(page).filter({ hasText: "Open" }).click();
    await expectText(panel(page), "has not closed");

    append(log, [start({ id: 2, parent: 1, name: "query", from: 10 })]);
    await spanRows(page).filter({ hasText: "query" }).click();

    append(log, [span({ id: 2, parent: 1, name: "query", from: 10, to: 52 }), span({ id: 1, name: "request" })]);
    await expectText(panel(page), "42 ms");
    await expectCount(spanRows(page).filter({ hasText: "Open" }), 0);

    appendFileSync(log, "not an event\n");
    await page.getByRole("button", { name: "1 bad line" }).click();
    await expectText(page.getByRole("dialog"), "events.jsonl:5:");

    command.kill();
    await page.getByText("Disconnected").waitFor();
  });
});
