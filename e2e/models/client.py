"""A program that knows nothing of spanbus: `client.py openai|anthropic whole|streamed [traced]`.

It has a conversation of two turns, and prints each turn's question, answer and tokens as the server counted them.
"""

import json
import os
import sys
from typing import Any

from anthropic import Anthropic
from openai import OpenAI
from openinference.instrumentation.openai import OpenAIInstrumentor
from opentelemetry import context, propagate, trace
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor

QUESTIONS = ["Name the longest river.", "And the highest mountain?"]
SESSION = {"x-session-id": "geography"}


def ask_openai(messages: Any, is_streamed: bool) -> tuple[str, int, int]:
    completions = OpenAI(api_key="none", default_headers=SESSION).chat.completions
    if is_streamed:
        options: Any = {"include_usage": True}
        chunks = list(completions.create(model="smol", messages=messages, max_tokens=12, stream=True, stream_options=options))
        answer, usage = "".join(chunk.choices[0].delta.content or "" for chunk in chunks if chunk.choices), chunks[-1].usage
    else:
        reply = completions.create(model="smol", messages=messages, max_tokens=12)
        answer, usage = reply.choices[0].message.content or "", reply.usage
    assert usage
    return answer, usage.prompt_tokens, usage.completion_tokens


def ask_anthropic(messages: Any, is_streamed: bool) -> tuple[str, int, int]:
    api = Anthropic(api_key="none", default_headers=SESSION).messages
    reply: Any
    if is_streamed:
        with api.stream(model="smol", messages=messages, max_tokens=12) as stream:
            reply = stream.get_final_message()
    else:
        reply = api.create(model="smol", messages=messages, max_tokens=12)
    return reply.content[0].text, reply.usage.input_tokens + (reply.usage.cache_read_input_tokens or 0), reply.usage.output_tokens


if "traced" in sys.argv:
    provider = TracerProvider()
    provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
    trace.set_tracer_provider(provider)
    OpenAIInstrumentor().instrument()
    context.attach(propagate.extract({"traceparent": os.environ["TRACEPARENT"]}))

with trace.get_tracer("client").start_as_current_span("converse"):
    history = []
    for question in QUESTIONS:
        history.append({"role": "user", "content": question})
        answer, *tokens = (ask_openai if "openai" in sys.argv else ask_anthropic)(history, "streamed" in sys.argv)
        history.append({"role": "assistant", "content": answer})
        print(json.dumps({"question": question, "answer": answer, "tokens": tokens}))
