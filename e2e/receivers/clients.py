"""The examples of spanbus-instrument, with a scripted model: their traces and scores at the backends."""

import json
import subprocess
from pathlib import Path
from typing import Any

from readers import from_log, from_mlflow, from_phoenix, tree
from servers import CACHE, Posted, Servers, get_json, run, until

QUESTION, ANSWER = "Why is the sky blue?", "Short waves scatter more."
COMPLETION = {
    "id": "c1",
    "object": "chat.completion",
    "created": 1,
    "model": "gpt-4o",
    "choices": [{"index": 0, "finish_reason": "stop", "message": {"role": "assistant", "content": ANSWER}}],
    "usage": {"prompt_tokens": 1000, "completion_tokens": 100, "total_tokens": 1100, "prompt_tokens_details": {"cached_tokens": 400}},
}


def ask(servers: Servers, example: str, variables: dict[str, str]) -> None:
    """Runs an example, whose reply is scored by its length."""
    servers.catcher.replies["/openai/chat/completions"] = COMPLETION
    usual = {
        "OPENAI_BASE_URL": f"http://{servers.catcher.address}/openai",
        "OPENAI_API_KEY": "key",
        "OTEL_INSTRUMENTATION_GENAI_EVALS_EVALUATORS": "Length",
        "SPANBUS_SHUTDOWN_TIMEOUT": "60",
    }
    assert ANSWER in run(servers, f"examples/{example}", [QUESTION], usual | variables)


def the_rig_examples_trace_and_score_are_read_back(servers: Servers) -> None:
    backends = {"SPANBUS_PHOENIX_ENDPOINT": servers.phoenix, "SPANBUS_MLFLOW_ENDPOINT": servers.mlflow, "SPANBUS_JSON_PATH": "rig.jsonl"}
    ask(servers, "rig", backends)
    log = from_log(servers.folder / "rig.jsonl")
    phoenix = from_phoenix(servers.phoenix, "example-rig", log)
    assert tree(phoenix) == tree(log)
    by_kind = {span.raw["span_kind"]: span for span in phoenix}
    call = by_kind["LLM"]
    assert len(phoenix) == 2 and call.parent == by_kind["AGENT"].id, phoenix
    counts = [call.raw["attributes"][f"llm.token_count.{name}"] for name in ("prompt", "completion", "prompt_details.cache_read")]
    assert counts == [1000, 100, 400]

    url = f"{servers.phoenix}/v1/projects/example-rig/span_annotations?span_ids={call.id}"
    annotations = until("the score in Phoenix", lambda: get_json(url).get("data"), 60)
    assert [(found["name"], found["result"]["score"]) for found in annotations] == [("length", len(ANSWER))]

    spans, summaries = from_mlflow(servers.mlflow, log)
    assert tree(spans) == tree(log)
    assessments = summaries[call.trace]["assessments"]
    assert [(a["assessment_name"], a["span_id"], a["feedback"]["value"]) for a in assessments] == [("length", call.id, len(ANSWER))]
    assert json.loads(summaries[call.trace]["trace_metadata"]["mlflow.trace.cost"])["total_cost"] == 0.003


def with_langfuses_sdk(action: str, variables: dict[str, str], given: bytes) -> bytes:
    command = [str(CACHE / "venv-langfuse/bin/python"), str(Path(__file__).with_name("langfuse_sdk.py")), action]
    done = subprocess.run(command, env=variables, input=given, capture_output=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def only_post(servers: Servers, path: str) -> Posted:
    (post,) = (post for post in servers.catcher.posts if post.path == path)
    return post


def unquoted(value: str) -> Any:
    """An attribute that holds JSON, as its value, so that spacing and key order do not count."""
    return json.loads(value) if value.startswith(("{", "[")) else value


def langfuse_gets_what_its_own_sdk_sends(servers: Servers) -> None:
    """No Langfuse server is packaged, so the same call is told to the catcher by us and by that SDK."""

    def variables(sender: str) -> dict[str, str]:
        return {
            "LANGFUSE_BASE_URL": f"http://{servers.catcher.address}/{sender}",
            "LANGFUSE_PUBLIC_KEY": "pk-lf-1",
            "LANGFUSE_SECRET_KEY": "sk-lf-2",
            "LANGFUSE_RELEASE": "7.1",
            "LANGFUSE_TRACING_ENVIRONMENT": "staging",
        }

    ask(servers, "async-openai", variables("ours") | {"SPANBUS_CAPTURE_CONTENT": "true"})
    servers.catcher.replies["/theirs/api/public/scores"] = {"id": "1"}
    with_langfuses_sdk("send", variables("theirs"), json.dumps({"question": QUESTION, "answer": ANSWER}).encode())

    ours, theirs = (only_post(servers, f"/{sender}/api/public/otel/v1/traces") for sender in ("ours", "theirs"))
    for header in ("authorization", "content-type", "x-langfuse-public-key", "x-langfuse-ingestion-version"):
        assert ours.headers[header] == theirs.headers[header], header
    our_span, their_span = (json.loads(with_langfuses_sdk("decode", {}, post.body)) for post in (ours, theirs))
    compared = [key for key in their_span["attributes"] if key.startswith("langfuse.") and not key.startswith("langfuse.internal.")]
    assert len(compared) >= 8, compared
    for key in compared:
        assert unquoted(our_span["attributes"][key]) == unquoted(their_span["attributes"][key]), key

    ours, theirs = (only_post(servers, f"/{sender}/api/public/scores") for sender in ("ours", "theirs"))
    assert ours.headers["authorization"] == theirs.headers["authorization"]
    # It sends a list, which older servers refuse.
    our_score, (their_score,) = json.loads(ours.body), json.loads(theirs.body)
    assert our_score.keys() == their_score.keys(), (our_score, their_score)
    assert all(our_score[key] == their_score[key] for key in ("name", "value", "environment"))
    for score, span in ((our_score, our_span), (their_score, their_span)):
        assert (score["traceId"], score["observationId"]) == (span["trace"], span["id"])
