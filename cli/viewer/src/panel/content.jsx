// What went into a typed operation and what came out, or a note that it was withheld.
/** @import { LogEvent, Value } from "../types" */
import { CONTENT, isFields, isWithheld } from "../genai.js";
import { Conversation, History } from "./conversation.jsx";
import { Section } from "./section.jsx";
import { HOW_TO_CAPTURE, IsCaptured, ValueView } from "./value.jsx";

/** @param {{ event: LogEvent }} props */
export function Content({ event: { payload = {}, contentKeys = [] } }) {
  const content = CONTENT.filter(({ key }) => key in payload);
  const isCaptured = content.some(({ key }) => !isWithheld(payload[key]));
  const capturedKeys = isCaptured ? [...contentKeys, ...content.map(({ key }) => key)] : contentKeys;
  return (
    <>
      {Object.entries(payload).some(([key, value]) => !capturedKeys.includes(key) && holdsWithheld(value)) && (
        <p class="note">
          Content was withheld, so the log has only its size. To capture it, run your program
          with <code>{HOW_TO_CAPTURE}</code>, or turn on <code>capture_content</code> in its privacy policy.
        </p>
      )}
      {content.map(({ key, title, shape }) => (
        <Section key={key} title={title}>
          <IsCaptured.Provider value={isCaptured}><Shaped value={payload[key]} shape={shape} /></IsCaptured.Provider>
        </Section>
      ))}
    </>
  );
}

/** @param {{ value: Value | undefined, shape: string }} props */
function Shaped({ value, shape }) {
  if (Array.isArray(value) && shape === "history") {
    return <History messages={value} />;
  }
  if (Array.isArray(value) && shape === "messages") {
    return <Conversation messages={value} />;
  }
  if (Array.isArray(value) && shape === "parts") {
    return <Conversation messages={[{ role: "system", parts: value }]} />;
  }
  return <div class="message"><ValueView value={value} /></div>;
}

/**
 * @param {Value | undefined} value
 * @returns {boolean}
 */
function holdsWithheld(value) {
  if (Array.isArray(value)) return value.some(holdsWithheld);
  return isFields(value) && (isWithheld(value) || Object.values(value).some(holdsWithheld));
}
