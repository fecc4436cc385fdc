// The left of a row in the waterfall: the span's place in the tree, its name and how it went.
/** @import { Span } from "./tree.js" */
import { count, visible } from "../format.js";
import { subject } from "../genai.js";
import { Icon } from "../widgets/icon.jsx";
import { StatusBadge } from "../widgets/status.jsx";

/** Deeper spans show their depth as a number, which leaves room for the name. */
const MAX_INDENT = 10;

/** @param {{ span: Span, isFolded: boolean, onFold: () => void }} props */
export function SpanLabel({ span, isFolded, onFold }) {
  const { name } = span.event;
  const about = subject(span.event, span.kind);
  return (
    <div class="span-label">
      <span class="indent" style={{ "--depth": Math.min(span.depth, MAX_INDENT) }} />
      <span class="fold" onClick={span.children.length > 0 ? onFold : undefined}>
        {span.children.length > 0 && <Icon name={isFolded ? "right" : "down"} />}
      </span>
      {span.depth > MAX_INDENT && <span class="muted" title="Depth">{span.depth}</span>}
      <span class="kind"><Icon name={span.kind} /></span>
      <span class="clip" title={visible(name)}>
        {visible(name)} {about && !name.endsWith(about) && <span class="muted">{visible(about)}</span>}
      </span>
      {isFolded && (
        <span class="badge" data-status={span.hasFailureInside ? "error" : "none"} title="Spans inside">
          +{count(span.descendants)}
        </span>
      )}
      {span.cacheMiss && <span class="badge" data-status="recovered">Cache miss</span>}
      {span.status !== "ok" && <StatusBadge status={span.status} />}
    </div>
  );
}
