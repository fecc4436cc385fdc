// What the command sends to the page. `cli/src/view/wire.rs` writes these shapes.
// Times are in milliseconds, and points in time count from the Unix epoch.

/** An integer too large for a `number` is a `bigint`. */
export type Value = null | boolean | number | bigint | string | Value[] | Fields;
export type Fields = { [key: string]: Value | undefined };

export type Status = "ok" | "error" | "panicked" | "cancelled" | "open";
export type Kind = "model" | "retrieval" | "tool" | "agent" | "task" | "plain";

/** A line of a log, as docs/events.md describes it. */
export interface LogEvent {
  type: "start" | "end" | "error" | "event";
  name: string;
  traceId: string;
  spanId?: string;
  parentSpanId?: string;
  remoteParent?: boolean;
  timestamp: number;
  durationMs?: number;
  outcome?: Exclude<Status, "open">;
  kind?: string;
  context?: Fields;
  payload?: Fields;
  error?: { name: string; message: string; causes?: string[]; location?: string; stack?: string };
  links?: { traceId: string; spanId: string }[];
  source?: { module?: string; file: string; line: number; library?: string; version?: string };
  droppedEvents?: number;
  contentKeys?: string[];
  service?: { name: string; version?: string; environment?: string };
}

/** What model calls used. A figure that none of them gave is left out. */
export interface Usage {
  inputTokens?: number;
  outputTokens?: number;
  cost?: number;
  calls?: number;
  /** How many of them the cost lacks, and how many the tokens do. */
  callsWithoutCost?: number;
  callsWithoutUsage?: number;
}

/** A trace as the list shows it. */
export interface TraceRow extends Usage {
  id: string;
  /** Grows whenever the trace changes. */
  revision: number;
  name: string;
  start: number;
  /** While it has an open span, the page lengthens this to the logs' latest time. */
  duration: number;
  hasOpenSpan: boolean;
  /** How its first span closed, or `open` while any span is. */
  status: Status;
  spans: number;
  failures: number;
  user?: string;
  session?: string;
  models?: string[];
}

/** A call that read less from the prompt cache than it could have. */
export interface CacheMiss {
  cause: string;
  advice: string;
  lostTokens: number;
}

/** A trace of a session, with the messages that are new in it. */
export interface Turn {
  traceId: string;
  messages: { role: string; text: string }[];
  scores: { name: string; value: number | null; label: string | null }[];
}

export interface Trace {
  /** Each span's closing event, or its start while it is open. */
  spans: { event: LogEvent; kind: Kind; repeatsInnerCalls: boolean; cacheMiss?: CacheMiss }[];
  points: LogEvent[];
}

export interface LogState {
  names: string[];
  progress: "reading" | "following" | "finished";
  /** The time of their latest event. */
  latest: number;
  badLines: number;
  /** What was wrong with the first bad lines, or with a whole log. */
  problems: string[];
}

/** The traces that changed after some revision. */
export interface Changes {
  traces: TraceRow[];
  /** The ids of traces that no longer pass the command's filters. */
  withdrawn: string[];
  /** The revision to ask from next. */
  revision: number;
  hasMore: boolean;
  log: LogState;
}

/** The closed spans that have one name, or one model. */
export interface Group extends Usage {
  name: string;
  count: number;
  failures: number;
  p50: number;
  p95: number;
  p99: number;
  total: number;
}

export interface Summary {
  operations: Group[];
  models: Group[];
}

/** All that a saved page holds. */
export interface Snapshot {
  changes: Changes;
  summary: Summary;
  traces: Record<string, Trace>;
  sessions: Record<string, Turn[]>;
}

/** Where the page gets its data. */
export interface Source {
  isSaved: boolean;
  changes(since: number): Promise<Changes>;
  trace(id: string): Promise<Trace>;
  /** The ids of the traces that hold every phrase, in any letter case, and a span of each name. */
  search(phrases: string[], names: string[]): Promise<string[]>;
  session(id: string): Promise<Turn[]>;
  summary(): Promise<Summary>;
}
