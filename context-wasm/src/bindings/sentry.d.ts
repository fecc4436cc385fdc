/** Sends transactions and errors to Sentry, until the returned function is called. */
export function sendToSentry(
  options: SpanbusSinkOptions & {
    dsn: string;
    release?: string;
    environment?: string;
    /** The share of traces that get transactions. Errors are always sent. Default 1. */
    tracesSampleRate?: number;
  },
): () => void;
