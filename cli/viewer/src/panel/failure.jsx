// A span's error, and the errors behind it.
import { visible } from "../format.js";

/** @param {{ error: NonNullable<import("../types").LogEvent["error"]> }} props */
export function Failure({ error }) {
  return (
    <section class="failure" aria-label="Error">
      <strong>{visible(error.name)}</strong>
      <p class="text">{visible(error.message)}</p>
      {error.causes?.map((cause) => (
        <p class="text cause"><span class="muted">Caused by</span> {visible(cause)}</p>
      ))}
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
