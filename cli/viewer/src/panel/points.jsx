// A span's point events, in order. A run of events of one name, such as chunks, is one entry.
/** @import { LogEvent } from "../types" */
import { useState } from "preact/hooks";
import { count, duration, visible } from "../format.js";
import { elapsed } from "../trace/tree.js";
import { Capped } from "../widgets/capped.jsx";
import { FieldsView } from "./value.jsx";

/** @param {{ points: LogEvent[], spanStart: number }} props */
export function Points({ points, spanStart }) {
  return <Capped items={runs(points)}>{(run) => <Run run={run} spanStart={spanStart} />}</Capped>;
}

/** @param {{ run: LogEvent[], spanStart: number }} props */
function Run({ run, spanStart }) {
  const [isWhole, setIsWhole] = useState(false);
  return (
    <Capped items={isWhole ? run : run.slice(0, 1)}>
      {(point) => (
        <div class="point-event">
          <span class="number muted">+{duration(Math.max(0, elapsed(spanStart, point.timestamp)))}</span>
          <div>
            {visible(point.name)}
            {point.payload && <FieldsView fields={point.payload} />}
            {!isWhole && run.length > 1 && (
              <button class="more" onClick={() => setIsWhole(true)}>Show {count(run.length - 1)} more</button>
            )}
          </div>
        </div>
      )}
    </Capped>
  );
}

/** @param {LogEvent[]} points */
function runs(points) {
  /** @type {LogEvent[][]} */
  const found = [];
  for (const point of points.toSorted((one, other) => one.timestamp - other.timestamp)) {
    const last = found.at(-1);
    if (last?.[0].name === point.name) last.push(point);
    else found.push([point]);
  }
  return found;
}
