/** Sends spans and logs to an OTLP receiver, until the returned function is called. */
export function sendToOtlp(
  options: SpanbusSinkOptions & {
    /** The base URL, to which `/v1/traces` and `/v1/logs` are added. */
    endpoint: string;
    serviceName: string;
    resource?: Record<string, string>;
    headers?: Record<string, string>;
    protocol?: "http/protobuf" | "http/json";
    compression?: "gzip" | "none";
  },
): () => void;
