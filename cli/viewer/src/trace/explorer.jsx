// A trace's waterfall beside the panel of its selected span, and the controls of both.
// The selected span is the one in the address, so the address is a link to it.
/** @import { Span, Tree } from "./tree.js" */
import { useLayoutEffect, useMemo, useState } from "preact/hooks";
import { searchableText, words } from "../data/search.js";
import { count } from "../format.js";
import { listKeys, useKeys } from "../frame/keys.js";
import { replace, traceLink } from "../frame/route.js";
import { SpanPanel } from "../panel/span-panel.jsx";
import { IconButton } from "../widgets/icon.jsx";
import { SearchBox } from "../widgets/search-box.jsx";
import { isFailure } from "../widgets/status.jsx";
import { criticalPath } from "./critical-path.js";
import { useFolding } from "./folding.js";
import { firstToShow } from "./tree.js";
import { Waterfall } from "./waterfall.jsx";
import { useZoom } from "./zoom.js";

/** @param {{ tree: Tree, spanId: string | undefined }} props */
export function Explorer({ tree, spanId }) {
  const selected = tree.byId.get(spanId ?? "") ?? firstToShow(tree);
  const folding = useFolding(tree);
  const zoom = useZoom(tree.duration);
  const [text, setText] = useState("");
  const [showsCritical, setShowsCritical] = useState(true);
  const found = useMemo(() => find(tree, text), [tree, text]);
  const critical = useMemo(() => (showsCritical ? criticalPath(tree) : undefined), [tree, showsCritical]);
  useLayoutEffect(() => folding.reveal(selected), [selected.id]);
  // Folding moves the selection to the row that now stands for it.
  useLayoutEffect(() => {
    const outermost = folding.outermostFolded(selected);
    if (outermost) select(outermost);
  }, [folding.shown]);

  /** @param {Span | undefined} span */
  function select(span) {
    if (span) replace(traceLink(span.event.traceId, span.id));
  }

  /** @param {(span: Span) => boolean} isWanted */
  function selectNext(isWanted) {
    const later = tree.spans.slice(tree.spans.indexOf(selected) + 1);
    select(later.find(isWanted) ?? tree.spans.find(isWanted));
  }

  function foldOrGoOut() {
    if (selected.children.length > 0 && !folding.isFolded(selected)) folding.toggle(selected);
    else select(selected.parent);
  }

  function unfoldOrGoIn() {
    if (folding.isFolded(selected)) folding.toggle(selected);
    else select(selected.children[0]);
  }

  const nextFailure = () => selectNext((span) => isFailure(span.status));
  const toggleCritical = () => setShowsCritical(!showsCritical);
  const zoomIn = () => zoom.scale(0.5);
  const zoomOut = () => zoom.scale(2);
  const { shown } = folding;
  useKeys({
    ...listKeys(shown.indexOf(selected), shown.length, (index) => select(shown[index])),
    ArrowLeft: foldOrGoOut,
    ArrowRight: unfoldOrGoIn,
    f: folding.toggleAll,
    e: nextFailure,
    c: toggleCritical,
    "+": zoomIn,
    "=": zoomIn,
    "-": zoomOut,
    a: () => zoom.pan(-0.25),
    d: () => zoom.pan(0.25),
    z: () => zoom.show(selected),
    0: zoom.reset,
  });

  return (
    <div class="explorer">
      <section class="spans">
        <div class="toolbar">
          <SearchBox
            label="Find a span"
            text={text}
            onText={setText}
            onEnter={() => selectNext((span) => found?.has(span) ?? false)}
          />
          {found && <span class="muted" role="status">{count(found.size)} found</span>}
          {tree.spans.some((span) => isFailure(span.status)) && (
            <button class="button" onClick={nextFailure}>Next failure</button>
          )}
          <button class="button wide-only" aria-pressed={showsCritical} onClick={toggleCritical}>
            Critical path
          </button>
          <span class="button-group">
            <IconButton
              name={folding.isAnyFolded ? "unfold" : "fold"}
              label={folding.isAnyFolded ? "Unfold all" : "Fold all"}
              onClick={folding.toggleAll}
            />
            <IconButton name="plus" label="Zoom in" onClick={zoomIn} />
            <IconButton name="minus" label="Zoom out" disabled={!zoom.isZoomed} onClick={zoomOut} />
            <IconButton name="fit" label="Show the whole trace" disabled={!zoom.isZoomed} onClick={zoom.reset} />
          </span>
        </div>
        {spanId && !tree.byId.has(spanId) && <p class="alert" role="alert">The span in this link is not in the log.</p>}
        <Waterfall
          tree={tree}
          folding={folding}
          zoom={zoom}
          critical={critical}
          found={found}
          selected={selected}
          onSelect={select}
        />
      </section>
      <SpanPanel key={selected.id} span={selected} origin={tree.origin} />
    </div>
  );
}

/**
 * The spans that hold every word of the text, or nothing if it has no words.
 * @param {Tree} tree
 * @param {string} text
 */
function find(tree, text) {
  const wanted = words(text);
  if (wanted.length === 0) return undefined;
  const found = tree.spans.filter((span) => {
    const own = [span.event, ...span.points].map(searchableText).join("\n");
    return wanted.every((word) => own.includes(word));
  });
  return new Set(found);
}
