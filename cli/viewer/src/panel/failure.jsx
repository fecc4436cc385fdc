// A span's error, and the errors behind it.
import { visible } from "../format.js";
import { Capped } from "../widgets/capped.jsx";
import { LongText } from "./value.jsx";

/** @param {{ error: NonNullable<import("../types").LogEvent["error"]> }} props */
export function Failure({ error }) {
  return (
    <section class="failure" aria-label="Error">
      <strong>{visible(error.name)}</strong>
      <LongText text={error.message} />
      <Capped items={error.causes ?? []}>
        {(cause) => <div class="cause"><span class="muted">Caused by</span> <LongText text={cause} /></div>}
      </Capped>
      {error.location && <p><span class="muted">At</span> <code>{visible(error.location)}</code></p>}
      {error.stack && (
        <details>
          <summary>Stack</summary>
          <pre>{visible(error.stack)}</pre>
        </details>
      )}
    </section>
  );
}
