// One trace: its totals, and its spans, which are fetched again whenever it changes.
/** @import { Source, TraceRow } from "../types" */
import { useAnswer } from "../data/use-answer.js";
import { clock, count, duration, hasTokens, tokens, totalCost, visible } from "../format.js";
import { useKeys } from "../frame/keys.js";
import { LIST_LINK, go, sessionLink, traceLink } from "../frame/route.js";
import { Figures } from "../widgets/figures.jsx";
import { IconButton } from "../widgets/icon.jsx";
import { StatusBadge } from "../widgets/status.jsx";
import { Explorer } from "./explorer.jsx";
import { buildTree } from "./tree.js";

/**
 * @param {object} props
 * @param {Source} props.source
 * @param {TraceRow | undefined} props.row absent if the logs have no such trace
 * @param {string | undefined} props.spanId
 * @param {TraceRow[]} props.listed the list, which gives the previous and the next trace
 * @param {string} props.listLink
 * @param {boolean} props.isReading
 */
export function TracePage({ source, row, spanId, listed, listLink, isReading }) {
  const load = async () => row && buildTree(await source.trace(row.id), row.start + row.duration);
  const { value: tree, error } = useAnswer(load, [row?.revision, row?.duration]);

  const index = listed.findIndex((other) => other.id === row?.id);
  const previous = listed[index - 1];
  const next = listed[index + 1];
  const goBack = () => go(listLink);
  const goToPrevious = () => previous && go(traceLink(previous.id));
  const goToNext = () => next && go(traceLink(next.id));
  useKeys({ Escape: goBack, "[": goToPrevious, "]": goToNext });

  if (!row) {
    return (
      <main class="empty">
        <p>{isReading ? "Reading the log…" : "This trace is not in the log."}</p>
        <a class="button" href={LIST_LINK}>Show all traces</a>
      </main>
    );
  }
  return (
    <main class="trace-page">
      <div class="trace-heading">
        <IconButton name="back" label="Back to the list" onClick={goBack} />
        <div class="trace-title">
          <div>
            <h1 class="clip">{visible(row.name)}</h1>
            <StatusBadge status={row.status} failures={row.failures} />
          </div>
          <p class="clip muted">
            {clock(row.start)} · <code>{row.id}</code>
            {row.session !== undefined && <> · <a href={sessionLink(row.session)}>Session {visible(row.session)}</a></>}
          </p>
        </div>
        <Figures
          figures={{
            User: row.user,
            Duration: duration(row.duration),
            Spans: count(row.spans),
            Tokens: hasTokens(row) && tokens(row),
            Cost: row.calls !== undefined && totalCost(row),
          }}
        />
        <span class="button-group wide-only">
          <IconButton name="up" label="Previous trace" disabled={!previous} onClick={goToPrevious} />
          <IconButton name="down" label="Next trace" disabled={!next} onClick={goToNext} />
        </span>
      </div>
      {tree && <Explorer tree={tree} spanId={spanId} />}
      {!tree && error && <p class="empty">Could not load the trace. {error}</p>}
    </main>
  );
}
