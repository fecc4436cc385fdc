// Any value from a payload, as text or as nested fields.
/** @import { Fields, Value } from "../types" */
import { createContext } from "preact";
import { useContext, useState } from "preact/hooks";
import { count, plural, visible } from "../format.js";
import { isFields, isWithheld } from "../genai.js";
import { Capped } from "../widgets/capped.jsx";

const PREVIEW_CHARACTERS = 700;
const PREVIEW_LINES = 12;

/** What the length of withheld content counts. */
const UNITS = new Map([["string", "byte"], ["bytes", "byte"], ["array", "item"], ["object", "field"]]);

export const HOW_TO_CAPTURE = "SPANBUS_CAPTURE_CONTENT=true";

/** Inside captured content, what has the shape of a withheld value is the user's own data. */
export const IsCaptured = createContext(false);

/** @param {{ value: Value | undefined }} props */
export function ValueView({ value }) {
  const isCaptured = useContext(IsCaptured);
  if (typeof value === "string") {
    return value === "" ? <code class="muted">""</code> : <LongText text={value} />;
  }
  if (Array.isArray(value)) {
    return value.length === 0 ? <code class="muted">[]</code> : <ListView items={value} />;
  }
  if (!isFields(value)) {
    return <code class="literal">{String(value ?? null)}</code>;
  }
  if (isWithheld(value) && !isCaptured) {
    const unit = UNITS.get(String(value.type));
    return (
      <span class="withheld" title={`To capture it, set ${HOW_TO_CAPTURE}`}>
        Withheld: {unit ? plural(Number(value.length), unit) : `a ${value.type}`}
      </span>
    );
  }
  return Object.keys(value).length === 0 ? <code class="muted">{"{}"}</code> : <FieldsView fields={value} />;
}

/** @param {{ fields: Fields, capturedKeys?: string[] }} props */
export function FieldsView({ fields, capturedKeys = [] }) {
  const isCaptured = useContext(IsCaptured);
  return (
    <dl class="fields">
      <Capped items={Object.entries(fields)}>
        {([key, value]) => (
          <div key={key}>
            <dt>{visible(key)}</dt>
            <dd>
              <IsCaptured.Provider value={isCaptured || capturedKeys.includes(key)}><ValueView value={value} /></IsCaptured.Provider>
            </dd>
          </div>
        )}
      </Capped>
    </dl>
  );
}

/** @param {{ items: Value[] }} props */
function ListView({ items }) {
  return (
    <div class="items">
      <Capped items={items}>{(item) => <div><ValueView value={item} /></div>}</Capped>
    </div>
  );
}

/** @param {{ text: string }} props */
export function LongText({ text }) {
  const [isWhole, setIsWhole] = useState(false);
  const preview = text.slice(0, PREVIEW_CHARACTERS).split("\n", PREVIEW_LINES).join("\n");
  const isCut = !isWhole && preview.length < text.trimEnd().length;
  return (
    <div class="text">
      {visible(isCut ? `${preview}…` : text)}
      {isCut && (
        <button class="more" onClick={() => setIsWhole(true)}>Show all {count(text.length)} characters</button>
      )}
    </div>
  );
}
