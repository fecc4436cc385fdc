// All that the log says of one span, with what a reader most often wants at the top.
/** @import { Span } from "../trace/tree.js" */
import { useState } from "preact/hooks";
import { stringifyExactly } from "../data/json.js";
import { cost, duration, hasTokens, plural, tokens, visible } from "../format.js";
import { traceLink } from "../frame/route.js";
import { CONTENT, EVALUATION_EVENT, subject, timeToFirstToken, usage } from "../genai.js";
import { lengthOf } from "../trace/tree.js";
import { CopyButton } from "../widgets/copy-button.jsx";
import { Figures } from "../widgets/figures.jsx";
import { Icon } from "../widgets/icon.jsx";
import { StatusBadge } from "../widgets/status.jsx";
import { Content } from "./content.jsx";
import { Failure } from "./failure.jsx";
import { Points } from "./points.jsx";
import { Scores } from "./scores.jsx";
import { Section } from "./section.jsx";
import { FieldsView } from "./value.jsx";

const SUBJECT_LABELS = { model: "Model", retrieval: "Source", tool: "Tool", agent: "Agent", task: "Task", plain: "" };

/** @param {{ span: Span, origin: number }} props */
export function SpanPanel({ span, origin }) {
  const { event } = span;
  const payload = event.payload ?? {};
  const fields = Object.entries(payload).filter(([key]) => !CONTENT.some((content) => content.key === key));
  const scores = span.points.filter((point) => point.name === EVALUATION_EVENT);
  const points = span.points.filter((point) => point.name !== EVALUATION_EVENT);

  return (
    <aside class="panel" aria-label="Span" data-kind={span.kind} tabIndex={0}>
      <header>
        <span class="kind"><Icon name={span.kind} /></span>
        <h2>{visible(event.name)}</h2>
        {event.type !== "event" && <StatusBadge status={span.status} />}
        <span class="button-group">
          <CopyButton name="copy" label="Copy this span as JSON" text={() => stringifyExactly(event)} />
          <CopyButton
            name="link"
            label="Copy a link to this span"
            text={() => new URL(traceLink(event.traceId, span.id), location.href).href}
          />
        </span>
      </header>
      <Figures figures={figures(span)} />

      {event.error && <Failure error={event.error} />}
      {span.status === "open" && (
        <p class="note">This span has not closed. It is still running, or its process ended first.</p>
      )}
      {span.repeatsInnerCalls && (
        <p class="note">A model call inside this one reports the same request, so totals count its tokens once.</p>
      )}
      {span.cacheMiss && (
        <p class="note">
          The prompt cache missed {plural(span.cacheMiss.lostTokens, "token")}: <code>{span.cacheMiss.cause}</code>.{" "}
          {span.cacheMiss.advice}
        </p>
      )}
      {event.droppedEvents && (
        <p class="note">Over the limit, and not in the log: {plural(event.droppedEvents, "point event")}.</p>
      )}
      {scores.length > 0 && <Section title="Scores"><Scores results={scores} /></Section>}
      <Content event={event} />
      {points.length > 0 && (
        <Section title="Events"><Points points={points} spanStart={origin + span.start} /></Section>
      )}
      {fields.length > 0 && (
        <Section title="Fields"><FieldsView fields={Object.fromEntries(fields)} capturedKeys={event.contentKeys} /></Section>
      )}
      {event.context && <Section title="Context"><FieldsView fields={event.context} /></Section>}
      {event.links && (
        <Section title="Links">
          {event.links.map(({ traceId, spanId }) => (
            <a class="span-link clip" href={traceLink(traceId, spanId)}><code>{traceId} / {spanId}</code></a>
          ))}
        </Section>
      )}
      <Section title="Identity"><FieldsView fields={identity(span, origin)} /></Section>
      <RawJson event={event} />
    </aside>
  );
}

/** @param {{ event: Span["event"] }} props */
function RawJson({ event }) {
  const [isOpen, setIsOpen] = useState(false);
  return (
    <details class="section" onToggle={(toggled) => setIsOpen(toggled.currentTarget.open)}>
      <summary>JSON</summary>
      {isOpen && <pre>{visible(stringifyExactly(event))}</pre>}
    </details>
  );
}

/** @param {Span} span */
function figures(span) {
  const { event, kind, start } = span;
  const used = usage(event);
  const wait = timeToFirstToken(event);
  return {
    [SUBJECT_LABELS[kind]]: subject(event, kind),
    // A model call has figures enough for one line without it.
    Start: kind !== "model" && `+${duration(start)}`,
    Duration: lengthOf(span),
    "First token": wait !== undefined && duration(wait),
    Tokens: hasTokens(used) && tokens(used),
    Cost: used.cost !== undefined && cost(used.cost),
  };
}

/**
 * @param {Span} span
 * @param {number} origin
 */
function identity({ event, start }, origin) {
  const known = {
    started: new Date(origin + start).toISOString(),
    traceId: event.traceId,
    spanId: event.spanId,
    parentSpanId: event.parentSpanId,
    remoteParent: event.remoteParent,
    kind: event.kind,
    service: event.service && Object.values(event.service).join(" "),
    source: event.source && `${event.source.file}:${event.source.line}`,
    module: event.source?.module,
    library: event.source?.library && `${event.source.library} ${event.source.version ?? ""}`.trim(),
  };
  return Object.fromEntries(Object.entries(known).filter(([, value]) => value !== undefined));
}
