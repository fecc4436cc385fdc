// A stand-in on loopback for an OTLP receiver and for Sentry. It decodes and keeps what it is sent.
//
// A path's first segment names an inbox. `GET /INBOX` gives what is in it, and `PUT /INBOX` sets how its next
// requests are answered: with a list of `{ status, headers }`, `{ afterMillis }` or `{ hang: true }`, after which all is well.
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { gunzipSync } from "node:zlib";

const CORS = { "access-control-allow-origin": "*", "access-control-allow-headers": "*", "access-control-allow-methods": "*", "access-control-expose-headers": "*" };

/** The length-delimited fields of a protobuf message that have this number. */
function fields(bytes, number) {
  const found = [];
  let at = 0;
  const varint = () => {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      value += (bytes[at] & 127) * scale;
      if (bytes[at++] < 128) return value;
    }
  };
  while (at < bytes.length) {
    const key = varint();
    const length = [() => varint() && 0, () => 8, varint, undefined, undefined, () => 4][key & 7]();
    if (key === number * 8 + 2) found.push(bytes.subarray(at, at + length));
    at += length;
  }
  return found;
}

function protobufSpans(body) {
  const text = (bytes, number, encoding) => fields(bytes, number)[0]?.toString(encoding);
  const spans = fields(body, 1).flatMap((resource) => fields(resource, 2)).flatMap((scope) => fields(scope, 2));
  return spans.map((span) => {
    const user = fields(span, 9).find((attribute) => text(attribute, 1) === "userId");
    const ids = { trace: text(span, 1, "hex"), id: text(span, 2, "hex"), parent: text(span, 4, "hex") };
    const failure = fields(span, 15).map((status) => text(status, 2))[0];
    return { ...ids, name: text(span, 5), user: user && text(fields(user, 2)[0], 1), failure };
  });
}

function jsonSpans(body) {
  const spans = JSON.parse(body).resourceSpans.flatMap((resource) => resource.scopeSpans).flatMap((scope) => scope.spans);
  return spans.map((span) => {
    const user = span.attributes.find((attribute) => attribute.key === "userId")?.value.stringValue;
    return { trace: span.traceId, id: span.spanId, parent: span.parentSpanId || undefined, name: span.name, user };
  });
}

function keepEnvelope(inbox, body) {
  const [, header, item] = body.toString().trim().split("\n").map((line) => JSON.parse(line));
  if (header.type === "event") inbox.errors.push({ user: item.user?.id, message: item.exception.values.at(-1).value });
  if (header.type !== "transaction") return;
  for (const span of [item.contexts.trace, ...item.spans]) {
    inbox.spans.push({ trace: span.trace_id, id: span.span_id, parent: span.parent_span_id, name: span.description, user: item.user?.id });
  }
}

/** Starts it, and gives its URL and a function that stops it. */
export async function startReceiver() {
  const inboxes = new Map();
  const server = createServer(async (request, response) => {
    const name = request.url.split("/")[1];
    if (!inboxes.has(name)) inboxes.set(name, { script: [], requests: [], spans: [], errors: [] });
    const inbox = inboxes.get(name);
    const sent = await buffer(request).catch(() => undefined);
    if (!sent) return;
    if (request.method === "PUT") inbox.script = JSON.parse(sent);
    if (request.method !== "POST") return response.writeHead(200, CORS).end(JSON.stringify(inbox));

    inbox.requests.push({ at: Date.now(), headers: request.headers });
    const answer = inbox.script.shift();
    if (answer?.hang) return;
    if (answer?.afterMillis) await new Promise((resolve) => setTimeout(resolve, answer.afterMillis));
    if (response.closed) return;
    if (answer?.status) return response.writeHead(answer.status, { ...CORS, ...answer.headers }).end("scripted");
    const body = request.headers["content-encoding"] === "gzip" ? gunzipSync(sent) : sent;
    if (request.url.includes("/envelope/")) keepEnvelope(inbox, body);
    if (request.url.endsWith("/v1/traces")) {
      inbox.spans.push(...(request.headers["content-type"] === "application/json" ? jsonSpans(body) : protobufSpans(body)));
    }
    response.writeHead(200, CORS).end();
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  return { url: `http://127.0.0.1:${server.address().port}`, stop: () => server.close().closeAllConnections() };
}
