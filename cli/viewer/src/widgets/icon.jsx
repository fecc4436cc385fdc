// Line icons, drawn on a grid of 16.

const CIRCLE = "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2z";

const PATHS = {
  logo: "M2 3.5h12M4.5 8H9M8 12.5h5",
  theme: `${CIRCLE}M8 2v12M8 5h5M8 8h6M8 11h5`,
  help: `${CIRCLE}M6.3 6.4a1.7 1.7 0 1 1 2.6 1.5c-.6.4-.9.6-.9 1.1M8 11.2v.1`,
  search: "M7 2.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9zM10.5 10.5 14 14",
  close: "M4 4l8 8M12 4l-8 8",
  back: "M13 8H3M7 4 3 8l4 4",
  up: "M4 10l4-4 4 4",
  down: "M4 6l4 4 4-4",
  right: "M6 4l4 4-4 4",
  plus: "M3.5 8h9M8 3.5v9",
  minus: "M3.5 8h9",
  fit: "M2 4v8M14 4v8M4.5 8h7M6.5 6l-2 2 2 2M9.5 6l2 2-2 2",
  fold: "M5 2.5l3 3 3-3M5 13.5l3-3 3 3",
  unfold: "M5 6l3-3 3 3M5 10l3 3 3-3",
  link: "M6.5 9.5l3-3M7 4.5l1-1a3 3 0 0 1 4.5 4.5l-1 1M9 11.5l-1 1A3 3 0 0 1 3.5 8l1-1",
  copy: "M5.5 5.5h8v8h-8zM10.5 3V2.5h-8v8H3",
  check: "M3 8.5l3.5 3.5L13 4.5",
  // The kinds of span.
  model: "M8 2c.6 3.6 2.4 5.4 6 6-3.6.6-5.4 2.4-6 6-.6-3.6-2.4-5.4-6-6 3.6-.6 5.4-2.4 6-6z",
  retrieval: "M3 4c0-2.5 10-2.5 10 0v8c0 2.5-10 2.5-10 0zM3 4c0 2.5 10 2.5 10 0M3 8c0 2.5 10 2.5 10 0",
  tool: "M3 4.5 6.5 8 3 11.5M8.5 12H13",
  agent: "M3 5.5h10V13H3zM8 5.5v-3M6 8.5v1.5M10 8.5v1.5",
  task: "M3 3h10v10H3zM5.5 8l2 2 3-4",
  plain: "M8 6a2 2 0 1 0 0 4 2 2 0 0 0 0-4z",
};

/** @typedef {keyof typeof PATHS} IconName */

/** @param {{ name: IconName }} props */
export function Icon({ name }) {
  return (
    <svg class="icon" data-icon={name} viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

/** @param {{ name: IconName, label: string, disabled?: boolean, onClick: () => void }} props */
export function IconButton({ name, label, disabled, onClick }) {
  return (
    <button class="icon-button" title={label} aria-label={label} disabled={disabled} onClick={onClick}>
      <Icon name={name} />
    </button>
  );
}
