// The list of keys that `?` shows.

const SHORTCUTS = [
  { keys: ["↓", "↑", "j", "k"], action: "Next or previous row" },
  { keys: ["Enter"], action: "Open the trace" },
  { keys: ["Esc"], action: "Back to the list" },
  { keys: ["/"], action: 'Search: words, "a phrase", user:, session:, model:, name:, since:, until:' },
  { keys: ["[", "]"], action: "Previous or next trace" },
  { keys: ["←", "→"], action: "Fold or unfold the span" },
  { keys: ["f"], action: "Fold or unfold all" },
  { keys: ["e"], action: "Next failed span" },
  { keys: ["+", "-"], action: "Zoom; or drag on the time axis, or Ctrl and the wheel" },
  { keys: ["a", "d"], action: "Move left or right; or drag the bars" },
  { keys: ["z", "0"], action: "Zoom to the span, or to the whole trace" },
  { keys: ["c"], action: "Show or hide the critical path" },
  { keys: ["1", "2", "3"], action: "Traces, summary or sessions" },
  { keys: ["t"], action: "Light or dark" },
];

export function Shortcuts() {
  return (
    <dl class="shortcuts">
      {SHORTCUTS.map(({ keys, action }) => (
        <>
          <dt>{keys.map((key) => <kbd>{key}</kbd>)}</dt>
          <dd>{action}</dd>
        </>
      ))}
    </dl>
  );
}
