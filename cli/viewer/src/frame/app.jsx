// The header and the page that the address names. The list's query is in the list's address, and is remembered
// while another page is shown.
/** @import { Source } from "../types" */
import { useMemo, useRef, useState } from "preact/hooks";
import { useLog } from "../data/use-log.js";
import { linkOf, queryOf, useMatchingRows } from "../list/query.js";
import { ListPage } from "../list/list-page.jsx";
import { SessionPage } from "../sessions/session-page.jsx";
import { SessionsPage } from "../sessions/sessions-page.jsx";
import { SummaryPage } from "../summary/summary-page.jsx";
import { TracePage } from "../trace/trace-page.jsx";
import { EmptyLog } from "./empty-log.jsx";
import { Header } from "./header.jsx";
import { replace, useRoute } from "./route.js";

const CONNECTION_ADVICE = {
  lost: "spanbus view has stopped, or cannot be reached. This is what it had sent. Run it again, and open the address that it prints.",
  refused: "spanbus view was started again, with a new token. Open the address that it printed.",
};

/** @param {{ source: Source }} props */
export function App({ source }) {
  const log = useLog(source);
  const route = useRoute();
  const listParameters = useRef("");
  if (route.page === "list") listParameters.current = route.parameters;
  const query = useMemo(() => queryOf(listParameters.current), [listParameters.current]);
  const [cursorId, setCursorId] = useState("");
  const { rows, problem } = useMatchingRows(source, log, query);

  function page() {
    if (log.rows.length === 0) {
      return <EmptyLog state={log.state} />;
    }
    if (route.page === "trace" && route.traceId) {
      return (
        <TracePage
          key={route.traceId}
          source={source}
          row={log.byId.get(route.traceId)}
          spanId={route.spanId}
          listed={rows}
          listLink={linkOf(query)}
          isReading={log.state.progress === "reading"}
        />
      );
    }
    if (route.page === "summary") {
      return <SummaryPage source={source} log={log} />;
    }
    if (route.page === "sessions") {
      return <SessionsPage rows={log.rows} />;
    }
    if (route.page === "session") {
      const id = new URLSearchParams(route.parameters).get("id") ?? "";
      return <SessionPage key={id} source={source} log={log} id={id} />;
    }
    return (
      <ListPage
        rows={rows}
        allRows={log.rows}
        query={query}
        problem={problem}
        onQuery={(next) => replace(linkOf(next))}
        cursorId={cursorId}
        onCursor={setCursorId}
      />
    );
  }

  return (
    <>
      <Header log={log} isSaved={source.isSaved} page={route.page} listLink={linkOf(query)} />
      {log.connection !== "open" && <p class="alert" role="alert">{CONNECTION_ADVICE[log.connection]}</p>}
      {page()}
    </>
  );
}
