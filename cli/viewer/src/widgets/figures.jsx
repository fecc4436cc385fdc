// A row of labelled figures.
import { visible } from "../format.js";

/** @param {{ figures: Record<string, string | false | undefined> }} props one with no value is left out */
export function Figures({ figures }) {
  return (
    <dl class="figures">
      {Object.entries(figures).map(
        ([label, value]) =>
          value && (
            <div key={label}>
              <dt>{label}</dt>
              <dd class="clip">{visible(value)}</dd>
            </div>
          ),
      )}
    </dl>
  );
}
