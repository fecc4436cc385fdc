// A text box that `/` moves to, the down arrow leaves, and Escape clears and leaves.
import { useRef } from "preact/hooks";
import { useKeys } from "../frame/keys.js";
import { Icon } from "./icon.jsx";

/**
 * @param {object} props
 * @param {string} props.label
 * @param {string} props.text
 * @param {(text: string) => void} props.onText
 * @param {() => void} props.onEnter
 */
export function SearchBox({ label, text, onText, onEnter }) {
  const input = useRef(/** @type {HTMLInputElement | null} */ (null));
  useKeys({ "/": () => input.current?.focus() });

  /** @param {KeyboardEvent} event */
  function onKeyDown(event) {
    if (event.key === "Enter") onEnter();
    if (event.key === "Escape") onText("");
    if (event.key === "Escape" || event.key === "ArrowDown") input.current?.blur();
  }

  return (
    <label class="search">
      <Icon name="search" />
      <input
        ref={input}
        type="search"
        aria-label={label}
        placeholder={label}
        spellcheck={false}
        value={text}
        onInput={(event) => onText(event.currentTarget.value)}
        onKeyDown={onKeyDown}
      />
      <kbd class="wide-only">/</kbd>
    </label>
  );
}
