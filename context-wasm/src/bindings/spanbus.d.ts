/** Values by key. They pass the same privacy pass and limits as Rust's. */
export type SpanbusFields = Record<string, unknown>;

/** One event of the contract. Absent fields are left out. */
export interface SpanbusEvent {
  type: "start" | "end" | "error" | "event";
  name: string;
  traceId: string;
  spanId?: string;
  parentSpanId?: string;
  remoteParent?: true;
  /** Milliseconds since the Unix epoch. */
  timestamp: number;
  durationMs?: number;
  outcome?: "ok" | "cancelled" | "error" | "panicked";
  kind?: "internal" | "server" | "client" | "producer" | "consumer";
  context?: SpanbusFields;
  payload?: SpanbusFields;
  error?: { name: string; message: string };
  links?: { traceId: string; spanId: string }[];
  traceState?: string;
  droppedEvents?: number;
}

/** What became of each sink's events. */
export interface SpanbusReport {
  incomplete: boolean;
  sinks: { name: string; delivered: number; dropped: number; failed: number; skipped: number; pending: number }[];
}

/**
 * Sets up the clock, ids and context. Returns whether the host has `AsyncLocalStorage`; pass the
 * class where it has to be imported. `diagnosticsChannel` publishes events on the channel `spanbus`.
 */
export function install(options?: { AsyncLocalStorage?: unknown; diagnosticsChannel?: boolean }): boolean;

/** Calls `listener` with every event until the returned function is called. It may throw. */
export function subscribe(listener: (event: SpanbusEvent) => unknown): () => void;

/** A handle for the context that the caller runs in. */
export function currentContext(): SpanbusContext;

/** Calls `f` with `user` merged over the current user context. */
export function runWithContext<T>(user: SpanbusFields, f: (context: SpanbusContext) => T): T;

/** Calls `f` in a span, which lasts until its promise settles if it returns one. Errors pass through. */
export function traceOperation<T>(name: string, payload: SpanbusFields, f: (context: SpanbusContext) => T): T;

/** Adds fields to the current span's closing event. */
export function record(payload: SpanbusFields): void;

/** Emits a point event. */
export function emit(name: string, payload?: SpanbusFields): void;

/** Has every sink deliver what it holds. It never rejects, so it is fit for `waitUntil`. */
export function flush(timeoutMs?: number): Promise<SpanbusReport>;
