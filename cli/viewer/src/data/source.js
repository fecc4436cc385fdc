// The two sources of data: the command's server, and the snapshot inside a saved page.
/** @import { Snapshot, Source } from "../types" */
import { parseExactly } from "./json.js";
import { searchableText } from "./search.js";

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
    if (!response.ok) throw new Error(body, { cause: response.status });
    return parseExactly(body);
  }

  return {
    isSaved: false,
    changes: (since) => get("changes", { since: String(since) }),
    trace: (id) => get("trace", { id }),
    search: (phrases, names) => get("search", { terms: JSON.stringify({ phrases, names }) }),
    session: (id) => get("session", { id }),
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

  /** @type {Source["search"]} */
  async function search(phrases, names) {
    texts ??= Object.entries(snapshot.traces).map(([id, trace]) => {
      const events = [...trace.spans.map((span) => span.event), ...trace.points];
      return { id, text: [id, ...events.map(searchableText)].join("\n") };
    });
    const wanted = phrases.map((phrase) => phrase.toLowerCase());
    const found = texts.filter(
      ({ id, text }) =>
        wanted.every((phrase) => text.includes(phrase)) &&
        names.every((name) => snapshot.traces[id].spans.some((span) => span.event.name === name)),
    );
    return found.map((trace) => trace.id);
  }

  return {
    isSaved: true,
    changes: async () => snapshot.changes,
    trace: async (id) => snapshot.traces[id],
    search,
    session: async (id) => (Object.hasOwn(snapshot.sessions, id) ? snapshot.sessions[id] : []),
    summary: async () => snapshot.summary,
  };
}
