// A part of the panel, which folds under its title.

/** @param {{ title: string, children: import("preact").ComponentChildren }} props */
export function Section({ title, children }) {
  return (
    <details class="section" open>
      <summary>{title}</summary>
      {children}
    </details>
  );
}
