// What the page says while it has no trace to show.
/** @import { LogState } from "../types" */
import { Icon } from "../widgets/icon.jsx";

/** @param {{ state: LogState }} props */
export function EmptyLog({ state }) {
  if (state.progress === "reading") {
    return <main class="empty"><p>Reading the log…</p></main>;
  }
  return (
    <main class="empty">
      <Icon name="logo" />
      <h1>No traces yet</h1>
      <p>Have your program write its events to the log. With the SDK, run it like this:</p>
      <pre>SPANBUS_JSON_PATH=events.jsonl cargo run</pre>
      <p>Without the SDK, attach the JSON sink:</p>
      <pre>{'let _log = spanbus::attach(JsonSink::file("events.jsonl")?.build());'}</pre>
      {state.progress === "following" && <p>Traces appear here as they are written.</p>}
      <p>If you gave <code>spanbus view</code> a filter, it may match nothing.</p>
    </main>
  );
}
