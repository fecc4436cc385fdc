// Messages as a conversation. Whatever does not have the conventions' shape is shown as a plain value.
/** @import { Value } from "../types" */
import { useState } from "preact/hooks";
import { plural, visible } from "../format.js";
import { isFields } from "../genai.js";
import { Capped } from "../widgets/capped.jsx";
import { Icon } from "../widgets/icon.jsx";
import { ValueView } from "./value.jsx";

const LATEST_MESSAGES = 3;

/**
 * An agent sends its whole history with each call. Only the end is shown at first, so that what is
 * new, and the reply below it, are in sight.
 * @param {{ messages: Value[] }} props
 */
export function History({ messages }) {
  const [isWhole, setIsWhole] = useState(false);
  const earlier = messages.length - LATEST_MESSAGES;
  if (isWhole || earlier <= 0) return <Conversation messages={messages} />;
  return (
    <>
      <button class="more earlier" onClick={() => setIsWhole(true)}>Show {plural(earlier, "earlier message")}</button>
      <Conversation messages={messages.slice(earlier)} />
    </>
  );
}

/** @param {{ messages: Value[] }} props */
export function Conversation({ messages }) {
  return <Capped items={messages}>{(message) => <Message message={message} />}</Capped>;
}

/** @param {{ message: Value }} props */
function Message({ message }) {
  if (!isFields(message) || typeof message.role !== "string" || !Array.isArray(message.parts)) {
    return <article class="message"><ValueView value={message} /></article>;
  }
  const reason = label(message.finish_reason);
  return (
    <article class="message" data-role={message.role}>
      <header>
        <span class="role clip">{visible(message.role)}</span>
        {reason !== "unknown" && <span class="muted clip" title="Why the model stopped">{reason}</span>}
      </header>
      <Capped items={message.parts}>{(part) => <Part part={part} />}</Capped>
    </article>
  );
}

/** @param {{ part: Value }} props */
function Part({ part }) {
  if (!isFields(part)) return <ValueView value={part} />;
  switch (part.type) {
    case "text":
      return <ValueView value={part.content} />;
    case "reasoning":
      return <div class="reasoning" title="Reasoning"><ValueView value={part.content} /></div>;
    case "tool_call":
      return (
        <div class="tool-call">
          <header>
            <Icon name="tool" />
            <code class="clip">{label(part.name)}</code>
            {part.id !== part.name && <code class="muted clip">{label(part.id)}</code>}
          </header>
          <ValueView value={part.arguments} />
        </div>
      );
    case "tool_call_response":
      return (
        <div class="tool-response">
          {part.id && <code class="muted">{label(part.id)}</code>}
          <ValueView value={part.response} />
        </div>
      );
    default:
      // That includes media. Its address is shown as text, and never loaded.
      return <ValueView value={part} />;
  }
}

/** @param {Value | undefined} value */
function label(value) {
  return typeof value === "string" ? visible(value) : "";
}
