// Which spans of the waterfall are folded.
/** @import { Span, Tree } from "./tree.js" */
import { useMemo, useState } from "preact/hooks";
import { unfoldedSpans } from "./tree.js";

/** @typedef {ReturnType<typeof useFolding>} Folding */

/** @param {Tree} tree */
export function useFolding(tree) {
  const [folded, setFolded] = useState(/** @type {ReadonlySet<string>} */ (new Set()));
  return {
    shown: useMemo(() => unfoldedSpans(tree, folded), [tree, folded]),
    isAnyFolded: folded.size > 0,

    /** @param {Span} span */
    isFolded: (span) => folded.has(span.id),

    /** @param {Span} span */
    toggle(span) {
      const next = new Set(folded);
      if (!next.delete(span.id)) next.add(span.id);
      setFolded(next);
    },

    /** Unfolds everything, or else folds all but the roots. */
    toggleAll() {
      const foldable = tree.spans.filter((span) => span.parent && span.children.length > 0);
      setFolded(new Set(folded.size > 0 ? [] : foldable.map((span) => span.id)));
    },

    /**
     * The row that hides a span, if one does.
     * @param {Span} span
     */
    outermostFolded(span) {
      let outermost;
      for (let outer = span.parent; outer; outer = outer.parent) {
        if (folded.has(outer.id)) outermost = outer;
      }
      return outermost;
    },

    /** @param {Span} span */
    reveal(span) {
      const next = new Set(folded);
      for (let outer = span.parent; outer; outer = outer.parent) next.delete(outer.id);
      if (next.size < folded.size) setFolded(next);
    },
  };
}
