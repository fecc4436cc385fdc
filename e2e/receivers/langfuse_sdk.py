"""Runs where Langfuse's Python SDK is installed.

`send` records with that SDK the call that is described on standard input, and scores it.
`decode` reads an OTLP request of one span from there, and prints the span as JSON.
"""

import json
import sys

from langfuse import Langfuse  # type: ignore[import-not-found]
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest  # type: ignore[import-not-found]


def send(question: str, answer: str) -> None:
    langfuse = Langfuse()
    generation = langfuse.start_observation(
        as_type="generation",
        name="chat gpt-4o",
        model="gpt-4o",
        input=[{"role": "user", "content": question}],
        output=[{"role": "assistant", "content": answer}],
        usage_details={"input": 600, "input_cached_tokens": 400, "output": 100},
        cost_details={"total": 0.003},
    )
    generation.score(name="length", value=len(answer))
    generation.end()
    langfuse.shutdown()


def decode(body: bytes) -> None:
    (resource,) = ExportTraceServiceRequest.FromString(body).resource_spans
    (span,) = resource.scope_spans[0].spans
    # Langfuse looks for a key on the span and then on the resource.
    attributes = {entry.key: entry.value.string_value for entry in [*resource.resource.attributes, *span.attributes]}
    print(json.dumps({"trace": span.trace_id.hex(), "id": span.span_id.hex(), "attributes": attributes}))


if sys.argv[1] == "send":
    send(**json.load(sys.stdin))
else:
    decode(sys.stdin.buffer.read())
