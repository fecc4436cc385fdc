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
  error?: { name: string; message: string; causes?: string[] };
  links?: { traceId: string; spanId: string }[];
  traceState?: string;
  droppedEvents?: number;
}

/** What became of each sink's events. */
export interface SpanbusReport {
  incomplete: boolean;
  sinks: { name: string; delivered: number; dropped: number; failed: number; skipped: number; pending: number }[];
}

/** What every sink that sends over the network takes. */
export interface SpanbusSinkOptions {
  /** The time for one request. Default 10,000. */
  timeoutMs?: number;
  /** The longest that a batch waits to fill. */
  batchDelayMs?: number;
  /** The most that is held while the receiver is down. Default 16 MiB. */
  maxQueueBytes?: number;
  /** Name patterns to leave out or keep, as in `-cache.*, cache.miss`. */
  filter?: string;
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

/**
 * `traceOperation` for a Worker's handler. The span lasts until a streamed response has ended, and continues the
 * trace in the `traceparent` of `request`. It has `host.waitUntil` flush then, and again when the last span inside it
 * has closed.
 */
export function traceRequest<T>(
  name: string,
  payload: SpanbusFields,
  host: { waitUntil(work: Promise<unknown>): void },
  f: (context: SpanbusContext) => T,
  request?: { headers: { get(name: string): string | null } },
): T;

/** Gives the chunks of the stream that `f` makes, in a span that lasts until that ends, fails or is cancelled. */
export function traceStream<T>(
  name: string,
  payload: SpanbusFields,
  f: (context: SpanbusContext) => ReadableStream<T>,
): ReadableStream<T>;

/** Adds fields to the current span's closing event. */
export function record(payload: SpanbusFields): void;

/** Emits a point event. */
export function emit(name: string, payload?: SpanbusFields): void;

/** Has every sink deliver what it holds. It never rejects, so it is fit for `waitUntil`. */
export function flush(timeoutMs?: number): Promise<SpanbusReport>;
