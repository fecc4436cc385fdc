// The two sources of data: the command's server, and the snapshot inside a saved page.
/** @import { Snapshot, Source } from "../types" */
import { parseExactly } from "./json.js";
import { searchableText, words } from "./search.js";

/** @returns {Source} */
export function openSource() {
  const snapshot = document.getElementById("snapshot")?.textContent;
  return snapshot ? saved(parseExactly(snapshot)) : served();
}

/** @returns {Source} */
function served() {
  const token = new URLSearchParams(location.search).get("token") ?? "";

  /**
   * @param {string} path
   * @param {Record<string, string>} parameters
   */
  async function get(path, parameters = {}) {
    const response = await fetch(`/api/${path}?${new URLSearchParams({ token, ...parameters })}`);
    const body = await response.text();
    if (!response.ok) throw new Error(body);
    return parseExactly(body);
  }

  return {
    isSaved: false,
    changes: (since) => get("changes", { since: String(since) }),
    trace: (id) => get("trace", { id }),
    search: (text) => get("search", { text }),
    summary: () => get("summary"),
  };
}

/**
 * @param {Snapshot} snapshot
 * @returns {Source}
 */
function saved(snapshot) {
  /** @type {{ id: string, text: string }[] | undefined} */
  let texts;

  /** @param {string} text */
  async function search(text) {
    texts ??= Object.entries(snapshot.traces).map(([id, trace]) => {
      const events = [...trace.spans.map((span) => span.event), ...trace.points];
      return { id, text: [id, ...events.map(searchableText)].join("\n") };
    });
    const wanted = words(text);
    const found = texts.filter((trace) => wanted.every((word) => trace.text.includes(word)));
    return found.map((trace) => trace.id);
  }

  return {
    isSaved: true,
    changes: async () => snapshot.changes,
    trace: async (id) => snapshot.traces[id],
    search,
    summary: async () => snapshot.summary,
  };
}
