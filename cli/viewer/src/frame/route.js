// What the page shows is kept in the address's fragment, so that a search, a trace or a span has a link.
import { useEffect, useState } from "preact/hooks";

export const LIST_LINK = "#/";
export const SESSIONS_LINK = "#/sessions";
export const SUMMARY_LINK = "#/summary";

/** @param {string} id */
export function sessionLink(id) {
  return `#/session?${new URLSearchParams({ id })}`;
}

/**
 * @param {string} traceId
 * @param {string} [spanId]
 */
export function traceLink(traceId, spanId) {
  return spanId ? `#/trace/${traceId}/${spanId}` : `#/trace/${traceId}`;
}

/** A browser ignores or refuses changes to the address that come as fast as a held key repeats. */
const ADDRESS_INTERVAL_MS = 350;

/** The link that is shown, which the address may lag behind. */
let shown = location.hash;
let isAddressResting = false;

// Unlike `hashchange`, this comes at once, so a late `updateAddress` cannot undo a followed link.
addEventListener("popstate", () => show(location.hash));

// The step that Back returns to must not lag.
addEventListener("click", catchUp, { capture: true });

/** @param {string} link */
export function go(link) {
  catchUp();
  location.hash = link;
  show(link);
}

/**
 * Goes to a link without adding a step for the Back button.
 * @param {string} link
 */
export function replace(link) {
  show(link);
  updateAddress();
}

/** @param {string} link */
function show(link) {
  shown = link;
  dispatchEvent(new Event("route"));
}

function catchUp() {
  if (location.hash !== shown) history.replaceState(null, "", shown);
}

function updateAddress() {
  if (isAddressResting || location.hash === shown) return;
  catchUp();
  isAddressResting = true;
  setTimeout(() => {
    isAddressResting = false;
    updateAddress();
  }, ADDRESS_INTERVAL_MS);
}

/** @returns {{ page: string, traceId?: string, spanId?: string, parameters: string }} */
export function useRoute() {
  const [hash, setHash] = useState(shown);
  useEffect(() => {
    const update = () => setHash(shown);
    update();
    addEventListener("route", update);
    return () => removeEventListener("route", update);
  }, []);

  const [path, parameters = ""] = hash.split("?");
  const [, page, traceId, spanId] = path.split("/");
  return { page: page || "list", traceId, spanId, parameters };
}
