// What the page shows is kept in the address's fragment, so that a trace or a span has a link.
import { useEffect, useState } from "preact/hooks";

export const LIST_LINK = "#/";
export const SUMMARY_LINK = "#/summary";

/**
 * @param {string} traceId
 * @param {string} [spanId]
 */
export function traceLink(traceId, spanId) {
  return spanId ? `#/trace/${traceId}/${spanId}` : `#/trace/${traceId}`;
}

/** @param {string} link */
export function go(link) {
  location.hash = link;
}

/**
 * Goes to a link without adding a step for the Back button.
 * @param {string} link
 */
export function replace(link) {
  history.replaceState(null, "", link);
  dispatchEvent(new Event("hashchange"));
}

/** @returns {{ page: "list" | "summary" } | { page: "trace", traceId: string, spanId?: string }} */
export function useRoute() {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const update = () => setHash(location.hash);
    update();
    addEventListener("hashchange", update);
    return () => removeEventListener("hashchange", update);
  }, []);

  const [, page, traceId, spanId] = hash.split("/");
  if (page === "trace" && traceId) return { page, traceId, spanId };
  return { page: page === "summary" ? page : "list" };
}
