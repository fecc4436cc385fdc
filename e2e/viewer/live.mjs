// A log that grows while the page is open.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, existsSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { append, binary, logOf, newPath, span, start } from "./logs.mjs";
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

    appendFileSync(log, '{"type":"end","na\n');
    await page.getByRole("button", { name: "1 line passed over" }).click();
    await expectText(page.getByRole("dialog"), "events.jsonl:5:");

    command.kill();
    await page.getByText("Disconnected").waitFor();
  });
});

test("a sorted list stays in order, with each trace once, as traces arrive and grow", () => {
  const log = logOf([span({ trace: 1, name: "one", to: 10 }), span({ trace: 2, name: "two", to: 20 })]);
  return withServed(log, async (page) => {
    await page.getByRole("button", { name: "Duration" }).click();
    append(log, [span({ trace: 1, id: 2, parent: 1, name: "late", to: 50 }), span({ trace: 3, name: "three", to: 30 })]);
    await expectText(traceRows(page), "three");
    const names = await traceRows(page).locator(".name").allTextContents();
    assert.deepEqual(names.map((name) => name.split(" ")[0]), ["one", "three", "two"]);
  });
});

test("an open span ages as other traces are written, and shows its source", () => {
  const source = { file: "src/queue.rs", line: 7, library: "jobs", version: "1.2.0" };
  const log = logOf([start({ name: "export", source })]);
  return withServed(log, async (page) => {
    await traceRows(page).filter({ hasText: "export" }).click();
    await expectText(panel(page), "src/queue.rs:7");

    append(log, [span({ trace: 2, name: "request", from: 599_000, to: 600_000 })]);
    await expectText(spanRows(page), "≥ 10 min");
    await expectText(page.locator(".trace-heading"), "10 min");
  });
});

test("a log that the JSON sink rotates is followed, with every trace", () => {
  const log = logOf([]);
  const config = newPath("spanbus.yaml");
  const backend = { type: "json", path: log, rotate: { max_bytes: 4000, keep: 50 } };
  writeFileSync(config, JSON.stringify({ service: { name: "shop" }, backends: [backend] }));
  return withServed(log, async (page) => {
    await expectText(page.getByRole("main"), "SPANBUS_JSON_PATH");
    const traces = Array.from({ length: 200 }, (_, index) => span({ trace: index + 1, name: "request" }));
    execFileSync(binary("spanbus"), ["send", "--config", config, logOf(traces)], { env: {}, stdio: "ignore" });
    assert.ok(existsSync(`${log}.5`));
    await expectText(page.locator(".list-count"), "200 traces");
  });
});

test("a server that was started again is told from one that has stopped", () => {
  const log = logOf([span({ name: "request" })]);
  return withServed(log, async (page, command) => {
    await traceRows(page).waitFor();
    command.kill();
    await once(command, "exit");
    await expectText(page.getByRole("alert"), "has stopped");
    const again = spawn(binary("spanbus"), ["view", "--no-open", "--port", new URL(page.url()).port, log], { stdio: "ignore" });
    await expectText(page.getByRole("alert"), "started again").finally(() => again.kill());
  });
});
