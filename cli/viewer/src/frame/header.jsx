// The bar on every page: the tabs, which logs are shown and how reading them goes.
/** @import { Log } from "../data/use-log.js" */
import { useState } from "preact/hooks";
import { plural, visible } from "../format.js";
import { Dialog } from "../widgets/dialog.jsx";
import { Icon, IconButton } from "../widgets/icon.jsx";
import { useKeys } from "./keys.js";
import { LIST_LINK, SUMMARY_LINK, go } from "./route.js";
import { Shortcuts } from "./shortcuts.jsx";
import { toggleTheme } from "./theme.js";

const PROGRESS_LABELS = { reading: "Reading", following: "Live", finished: "Complete" };

/** @param {{ log: Log, isSaved: boolean, isSummary: boolean }} props */
export function Header({ log, isSaved, isSummary }) {
  const [dialog, setDialog] = useState(/** @type {"shortcuts" | "problems" | null} */ (null));
  const { names, progress, badLines, problems } = log.state;
  useKeys({
    1: () => go(LIST_LINK),
    2: () => go(SUMMARY_LINK),
    t: toggleTheme,
    "?": () => setDialog("shortcuts"),
  });

  const label = isSaved ? "Saved" : PROGRESS_LABELS[progress];
  const problemsTitle = badLines > 0 ? plural(badLines, "bad line") : plural(problems.length, "problem");
  return (
    <header class="header">
      <a class="brand" href={LIST_LINK} aria-label="spanbus">
        <Icon name="logo" />
        <span class="wide-only">spanbus</span>
      </a>
      <nav>
        <a href={LIST_LINK} aria-current={!isSummary}>Traces</a>
        <a href={SUMMARY_LINK} aria-current={isSummary}>Summary</a>
      </nav>
      <span class="log-names clip">{visible(names.join(", "))}</span>
      {problems.length > 0 && (
        <button class="problems" onClick={() => setDialog("problems")}>{problemsTitle}</button>
      )}
      <span class="progress" role="status" data-progress={log.isConnected ? progress : "lost"}>
        {log.isConnected ? label : "Disconnected"}
      </span>
      <IconButton name="theme" label="Switch theme" onClick={toggleTheme} />
      <IconButton name="help" label="Keyboard shortcuts" onClick={() => setDialog("shortcuts")} />

      {dialog === "shortcuts" && (
        <Dialog title="Keyboard shortcuts" onClose={() => setDialog(null)}>
          <Shortcuts />
        </Dialog>
      )}
      {dialog === "problems" && (
        <Dialog title={problemsTitle} onClose={() => setDialog(null)}>
          <p>These were passed over. The rest is shown.</p>
          <pre>{visible(problems.join("\n"))}</pre>
          {badLines > problems.length && <p>Only the first {problems.length} are named.</p>}
        </Dialog>
      )}
    </header>
  );
}
