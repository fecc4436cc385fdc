// The rows of a trace under a time axis, with a legend.
/** @import { Span, Tree } from "./tree.js" */
/** @import { Range, Zoom } from "./zoom.js" */
import { useRef } from "preact/hooks";
import { shareAcross } from "../widgets/drag.jsx";
import { VirtualList } from "../widgets/virtual-list.jsx";
import { Axis } from "./axis.jsx";
import { Bar } from "./bar.jsx";
import { pathThrough } from "./critical-path.js";
import { SpanLabel } from "./span-label.jsx";
import { lengthOf } from "./tree.js";

/** The distance, in pixels, over which the wheel doubles the zoom or moves the view by its width. */
const WHEEL_ZOOM_PIXELS = 200;
const WHEEL_PAN_PIXELS = 600;

/**
 * @param {object} props
 * @param {Tree} props.tree
 * @param {import("./folding.js").Folding} props.folding
 * @param {Zoom} props.zoom
 * @param {Map<Span, Range[]> | undefined} props.critical the critical path, if it is shown
 * @param {Set<Span> | undefined} props.found what a search found, if there is one
 * @param {Span} props.selected
 * @param {(span: Span) => void} props.onSelect
 */
export function Waterfall({ tree, folding, zoom, critical, found, selected, onSelect }) {
  const axisCell = useRef(/** @type {HTMLDivElement | null} */ (null));

  /** @param {WheelEvent} event */
  function onWheel(event) {
    if (axisCell.current && (event.ctrlKey || event.metaKey)) {
      event.preventDefault();
      zoom.scale(2 ** (event.deltaY / WHEEL_ZOOM_PIXELS), shareAcross(axisCell.current, event));
    } else if (zoom.isZoomed && Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      event.preventDefault();
      zoom.pan(event.deltaX / WHEEL_PAN_PIXELS);
    }
  }

  /** @param {PointerEvent & { currentTarget: HTMLElement }} event */
  function drag(event) {
    if (zoom.isZoomed && event.buttons === 1) zoom.pan(-event.movementX / event.currentTarget.clientWidth);
  }

  /** @param {Span} span */
  function criticalParts(span) {
    if (!critical) return [];
    return folding.isFolded(span) ? pathThrough(tree, critical, span) : (critical.get(span) ?? []);
  }

  /** @param {Span} span */
  const row = (span) => (
    <div
      key={span.id}
      id={span.id}
      class="span-row"
      role="treeitem"
      aria-level={span.depth + 1}
      aria-selected={span === selected}
      aria-expanded={span.children.length > 0 ? !folding.isFolded(span) : undefined}
      data-kind={span.kind}
      data-status={span.status}
      data-dimmed={found !== undefined && !found.has(span)}
      onClick={() => onSelect(span)}
    >
      <SpanLabel span={span} isFolded={folding.isFolded(span)} onFold={() => folding.toggle(span)} />
      <span class="number muted">{lengthOf(span)}</span>
      <div class="timeline" onDblClick={() => zoom.show(span)} onPointerMove={drag}>
        <Bar span={span} origin={tree.origin} zoom={zoom} critical={criticalParts(span)} />
      </div>
    </div>
  );

  return (
    <div class="waterfall" onWheel={onWheel}>
      <div class="span-row headings">
        <span class="span-label">Span</span>
        <span class="number">Duration</span>
        <div class="timeline" ref={axisCell}><Axis zoom={zoom} /></div>
      </div>
      <VirtualList
        items={folding.shown}
        rowHeight={30}
        cursor={folding.shown.indexOf(selected)}
        cursorId={selected.id}
        role="tree"
        label="Spans"
      >
        {row}
      </VirtualList>
      <footer class="legend wide-only">
        <span><i class="point" /> Point event</span>
        <span><i class="first-token" /> First token</span>
        {critical && <span><i class="critical" /> Critical path</span>}
      </footer>
    </div>
  );
}
