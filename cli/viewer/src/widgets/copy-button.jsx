// A button that copies some text, and shows that it has.
import { useState } from "preact/hooks";
import { IconButton } from "./icon.jsx";

/** @param {{ name: import("./icon.jsx").IconName, label: string, text: () => string }} props */
export function CopyButton({ name, label, text }) {
  const [isCopied, setIsCopied] = useState(false);

  async function copy() {
    await navigator.clipboard.writeText(text());
    setIsCopied(true);
  }

  return <IconButton name={isCopied ? "check" : name} label={label} onClick={copy} />;
}
