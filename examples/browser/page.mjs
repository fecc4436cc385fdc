// Build with `e2e/wasm/run build`, serve this folder, and open index.html.
import init, { serve, subscribe } from "./pkg/example_browser.js";

/** @typedef {import("./pkg/example_browser.js").SpanbusEvent} SpanbusEvent */

/**
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/** @param {SpanbusEvent} span */
const startOf = (span) => span.timestamp - (span.durationMs ?? 0);

/**
 * One waterfall per trace, on one time axis. A closing event describes its whole span.
 * @param {SpanbusEvent[]} spans
 */
function draw(spans) {
  const origin = Math.min(...spans.map(startOf));
  const length = Math.max(...spans.map((span) => span.timestamp)) - origin || 1;
  /** @param {string | undefined} parent */
  const under = (parent) => spans.filter((span) => span.parentSpanId === parent).sort((a, b) => startOf(a) - startOf(b));
  /** @type {(span: SpanbusEvent, depth: number) => HTMLElement[]} */
  const rows = (span, depth) => {
    const [name, bar, duration] = [element("span", "name", span.name), element("div", "bar"), span.durationMs ?? 0];
    name.style.paddingLeft = `${depth}rem`;
    bar.style.marginLeft = `${(100 * (startOf(span) - origin)) / length}%`;
    bar.style.width = `${(100 * duration) / length}%`;
    const note = span.error?.message ?? Object.entries(span.payload ?? {}).map(([key, value]) => `${key}=${value}`).join(" ");
    const cells = [name, element("div", "", bar), element("span", "time", `${duration.toFixed(1)} ms`), element("span", "note", note)];
    return [element("div", `row ${span.outcome}`, ...cells), ...under(span.spanId).flatMap((child) => rows(child, depth + 1))];
  };
  const traces = under(undefined).map((root) => element("section", "", element("h2", "", `${root.context?.userId}`), ...rows(root, 0)));
  document.querySelector("main")?.replaceChildren(...traces);
}

/** @param {HTMLButtonElement} button */
async function run(button) {
  /** @type {SpanbusEvent[]} */
  const spans = [];
  button.disabled = true;
  const unsubscribe = subscribe((event) => event.outcome && spans.push(event));
  await Promise.all([serve("ada", Uint32Array.of(150_000, 300_000)), serve("bo", Uint32Array.of(200_000, 5_000_000))]);
  unsubscribe();
  draw(spans);
  button.disabled = false;
}

await init();
for (const button of document.querySelectorAll("button")) {
  button.addEventListener("click", () => run(button));
  await run(button);
}
