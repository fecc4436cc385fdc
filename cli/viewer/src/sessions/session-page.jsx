// One session as a conversation. Each of its traces is a turn, with the messages that are new in it.
/** @import { Source, TraceRow, Turn } from "../types" */
import { useAnswer } from "../data/use-answer.js";
import { clock, count, duration, hasTokens, tokens, totalCost, visible } from "../format.js";
import { useKeys } from "../frame/keys.js";
import { SESSIONS_LINK, go, traceLink } from "../frame/route.js";
import { HOW_TO_CAPTURE, LongText } from "../panel/value.jsx";
import { totalOf } from "../summary/totals.js";
import { Capped } from "../widgets/capped.jsx";
import { Figures } from "../widgets/figures.jsx";
import { StatusBadge } from "../widgets/status.jsx";

/** @param {{ source: Source, log: import("../data/use-log.js").Log, id: string }} props */
export function SessionPage({ source, log, id }) {
  const rows = log.rows.filter((row) => row.session === id);
  const revision = rows.reduce((latest, row) => Math.max(latest, row.revision), 0);
  const { value: turns = [], error } = useAnswer(() => source.session(id), [revision]);
  useKeys({ Escape: () => go(SESSIONS_LINK) });

  if (rows.length === 0) return <main class="empty"><p>This session is not in the log.</p></main>;
  const total = totalOf(rows);
  const isWithheld = total.calls && turns.length > 0 && turns.every((turn) => turn.messages.length === 0);
  return (
    <main class="session-page">
      <h1 class="clip">{visible(id)}</h1>
      <Figures
        figures={{
          User: rows[0].user,
          Traces: count(rows.length),
          Tokens: hasTokens(total) && tokens(total),
          Cost: totalCost(total),
        }}
      />
      {error && <p class="note">Could not load the session. {error}</p>}
      {isWithheld && <p class="note">The log has no messages. Run your program with <code>{HOW_TO_CAPTURE}</code>.</p>}
      <Capped items={turns}>{(turn) => <TurnView key={turn.traceId} turn={turn} row={log.byId.get(turn.traceId)} />}</Capped>
    </main>
  );
}

/** @param {{ turn: Turn, row: TraceRow | undefined }} props */
function TurnView({ turn, row }) {
  if (!row) return null;
  return (
    <section class="turn">
      <header>
        <a href={traceLink(row.id)}>{visible(row.name)}</a>
        <span class="muted">{clock(row.start)} · {duration(row.duration)} · {totalCost(row)}</span>
        {turn.scores.map(({ name, value, label }) => (
          <span class="badge" data-status="none">{visible(`${name} ${label ?? value ?? "–"}`)}</span>
        ))}
        <StatusBadge status={row.status} failures={row.failures} />
      </header>
      <Capped items={turn.messages}>
        {({ role, text }) => (
          <article class="message" data-role={role}>
            <header><span class="role clip">{visible(role)}</span></header>
            <LongText text={text} />
          </article>
        )}
      </Capped>
    </section>
  );
}
