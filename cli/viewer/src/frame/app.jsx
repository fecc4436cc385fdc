// The header and the page that the address names. The list's query lives here, so that it is
// still there after a visit to a trace.
/** @import { Source } from "../types" */
import { useState } from "preact/hooks";
import { useLog } from "../data/use-log.js";
import { ALL_TRACES, useMatchingRows } from "../list/query.js";
import { ListPage } from "../list/list-page.jsx";
import { SummaryPage } from "../summary/summary-page.jsx";
import { TracePage } from "../trace/trace-page.jsx";
import { EmptyLog } from "./empty-log.jsx";
import { Header } from "./header.jsx";
import { LIST_LINK, go, useRoute } from "./route.js";

/** @param {{ source: Source }} props */
export function App({ source }) {
  const log = useLog(source);
  const route = useRoute();
  const [query, setQuery] = useState(ALL_TRACES);
  const [cursorId, setCursorId] = useState("");
  const rows = useMatchingRows(source, log, query);

  /** @param {string} text */
  function searchFor(text) {
    setQuery({ ...ALL_TRACES, text });
    go(LIST_LINK);
  }

  function page() {
    if (log.rows.length === 0) {
      return <EmptyLog state={log.state} />;
    }
    if (route.page === "trace") {
      return (
        <TracePage
          key={route.traceId}
          source={source}
          row={log.byId.get(route.traceId)}
          spanId={route.spanId}
          listed={rows}
          isReading={log.state.progress === "reading"}
        />
      );
    }
    if (route.page === "summary") {
      return <SummaryPage source={source} log={log} onSearch={searchFor} />;
    }
    return (
      <ListPage
        rows={rows}
        allRows={log.rows}
        query={query}
        onQuery={setQuery}
        cursorId={cursorId}
        onCursor={setCursorId}
      />
    );
  }

  return (
    <>
      <Header log={log} isSaved={source.isSaved} isSummary={route.page === "summary"} />
      {page()}
    </>
  );
}
