// The bar on every page: the tabs, which logs are shown and how reading them goes.
/** @import { Log } from "../data/use-log.js" */
import { useState } from "preact/hooks";
import { plural, visible } from "../format.js";
import { Dialog } from "../widgets/dialog.jsx";
import { Icon, IconButton } from "../widgets/icon.jsx";
import { useKeys } from "./keys.js";
import { LIST_LINK, SESSIONS_LINK, SUMMARY_LINK, go } from "./route.js";
import { Shortcuts } from "./shortcuts.jsx";
import { toggleTheme } from "./theme.js";

const PROGRESS_LABELS = { reading: "Reading", following: "Live", finished: "Complete" };

/** @param {{ log: Log, isSaved: boolean, page: string, listLink: string }} props */
export function Header({ log, isSaved, page, listLink }) {
  const [dialog, setDialog] = useState(/** @type {"shortcuts" | "problems" | null} */ (null));
  const { names, progress, badLines, problems } = log.state;
  useKeys({
    1: () => go(listLink),
    2: () => go(SUMMARY_LINK),
    3: () => go(SESSIONS_LINK),
    t: toggleTheme,
    "?": () => setDialog("shortcuts"),
  });

  const label = isSaved ? "Saved" : PROGRESS_LABELS[progress];
  const problemsTitle = badLines > 0 ? `${plural(badLines, "line")} passed over` : plural(problems.length, "problem");
  return (
    <header class="header">
      <a class="brand" href={LIST_LINK} aria-label="spanbus">
        <Icon name="logo" />
        <span class="wide-only">spanbus</span>
      </a>
      <nav>
        <a href={listLink} aria-current={page === "list" || page === "trace"}>Traces</a>
        <a href={SUMMARY_LINK} aria-current={page === "summary"}>Summary</a>
        <a href={SESSIONS_LINK} aria-current={page.startsWith("session")}>Sessions</a>
      </nav>
      <span class="log-names clip">{visible(names.join(", "))}</span>
      {(badLines > 0 || problems.length > 0) && (
        <button class="problems" onClick={() => setDialog("problems")}>{problemsTitle}</button>
      )}
      <span class="progress" role="status" data-progress={log.connection === "open" ? progress : "lost"}>
        <span class="wide-only">{log.connection === "open" ? label : "Disconnected"}</span>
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
          {problems.length > 0 && <pre>{visible(problems.join("\n"))}</pre>}
          {badLines > problems.length && <p>Only the first damaged events are named, and none of the program's own output.</p>}
        </Dialog>
      )}
    </header>
  );
}
