// A modal dialog, open for as long as it is rendered.
import { useLayoutEffect, useRef } from "preact/hooks";
import { IconButton } from "./icon.jsx";

/** @param {{ title: string, onClose: () => void, children: import("preact").ComponentChildren }} props */
export function Dialog({ title, onClose, children }) {
  const dialog = useRef(/** @type {HTMLDialogElement | null} */ (null));
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <header>
        <h2>{title}</h2>
        <IconButton name="close" label="Close" onClick={() => dialog.current?.close()} />
      </header>
      {children}
    </dialog>
  );
}
