"""Runs the examples against the real receivers, and checks what each of them holds."""

import json
import signal
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from bugsink import Bugsink
from clients import langfuse_gets_what_its_own_sdk_sends, the_rig_examples_trace_and_score_are_read_back
from contract import check_log
from readers import Span, from_log, from_mlflow, from_phoenix, from_sentry, tree
from servers import PROGRAMS, Servers, free_port, get, listens, run, until

ROOT = Path(__file__).resolve().parents[2]
MARKER = "zebra-crossing-marker"
GENAI = "OTEL_INSTRUMENTATION_GENAI"


def run_agent(servers: Servers, name: str, variables: dict[str, str]) -> list[Span]:
    (servers.folder / "code").mkdir(exist_ok=True)
    (servers.folder / "code/notes.md").write_text(f"{MARKER}\nan error\n")
    log = servers.folder / f"{name}.jsonl"
    run(servers, "example-agent", ["--json", str(log), "code"], {"SPANBUS_SHUTDOWN_TIMEOUT": "60", **variables})
    check_log(log)
    return from_log(log)


def every_backend(servers: Servers, capture: bool) -> None:
    name = f"capture-{capture}".lower()
    backends = [
        {"type": "phoenix", "endpoint": servers.phoenix, "project": name},
        {"type": "mlflow", "endpoint": servers.mlflow, "experiment_id": "0"},
        {"type": "sentry", "dsn": f"http://key@{servers.catcher.address}/{name}/1"},
    ]
    config = {"service": {"name": "agent", "version": "1.0"}, "backends": backends, "privacy": {"capture_content": capture}}
    (servers.folder / "config.yaml").write_text(json.dumps(config))
    log = run_agent(servers, name, {"SPANBUS_CONFIG": "config.yaml"})
    phoenix = from_phoenix(servers.phoenix, name, log)
    mlflow, summaries = from_mlflow(servers.mlflow, log)
    sentry, errors = from_sentry(servers.catcher.under(f"/{name}/"))
    for spans in (phoenix, mlflow, sentry):
        assert tree(spans) == tree(log)
        assert (MARKER in json.dumps([span.raw for span in spans])) == capture
    assert [(e["contexts"]["trace"]["span_id"], e["user"]["id"]) for e in errors] == [(s.id, "bo") for s in log if s.failed]

    kinds = {"chat": ("LLM", "CHAT_MODEL"), "execute_tool": ("TOOL", "TOOL"), "invoke_agent": ("AGENT", "AGENT")}
    typed = [span for span in log if "gen_ai.operation.name" in span.raw.get("payload", {})]
    assert len(typed) == 11
    for span in typed:
        payload, context = span.raw["payload"], span.raw["context"]
        in_phoenix, in_mlflow, in_sentry = (next(s.raw for s in spans if s.id == span.id) for spans in (phoenix, mlflow, sentry))
        operation, attributes = payload["gen_ai.operation.name"], in_phoenix["attributes"]
        assert (in_phoenix["span_kind"], in_mlflow["mlflow.spanType"]["string_value"]) == kinds[operation]
        assert in_sentry["op"] == f"gen_ai.{operation}"
        assert (attributes["session.id"], attributes["user.id"]) == (context["session.id"], context["userId"])
        assert summaries[span.trace]["trace_metadata"]["mlflow.trace.session"] == context["session.id"]
        assert ("input.value" in attributes) == capture, span.raw
        assert ("mlflow.spanOutputs" in in_mlflow) == (capture and not span.failed), span.raw
        if operation == "chat":
            tokens = [payload[f"gen_ai.usage.{side}_tokens"] for side in ("input", "output")]
            usage = {
                entry["key"]: int(entry["value"]["int_value"]) for entry in in_mlflow["mlflow.chat.tokenUsage"]["kvlist_value"]["values"]
            }
            assert [attributes[f"llm.token_count.{side}"] for side in ("prompt", "completion")] == tokens
            assert [usage["input_tokens"], usage["output_tokens"]] == tokens
            assert attributes["llm.model_name"] == in_mlflow["mlflow.llm.model"]["string_value"] == "scripted"
            assert (attributes.get("llm.output_messages.0.message.role") == "assistant") == capture
            assert ("assistant" in json.dumps(in_mlflow.get("mlflow.spanOutputs"))) == capture
            assert ("user" in json.dumps(in_mlflow.get("mlflow.spanInputs"))) == capture
    if capture and "--screenshot" in sys.argv:
        trace = next(span.trace for span in log if span.failed)
        call = next(span.id for span in reversed(typed) if span.trace == trace and span.name == "ai.provider.request")
        subprocess.run(
            ["node", ROOT / "e2e/wasm/screenshot.mjs", f"{servers.phoenix}/redirects/spans/{call}", ROOT / "docs/images/phoenix.png"],
            check=True,
        )


def same_tree_everywhere_and_no_content(servers: Servers) -> None:
    every_backend(servers, capture=False)


def same_tree_everywhere_with_messages(servers: Servers) -> None:
    every_backend(servers, capture=True)


def rotel_takes_all_three_signals_by_each_protocol(servers: Servers) -> None:
    for protocol, port in [("grpc", servers.rotel_grpc), ("http/protobuf", servers.rotel_http), ("http/json", servers.rotel_http)]:
        name = f"rotel-{protocol.replace('/', '-')}"
        variables = {
            "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{port}",
            "OTEL_EXPORTER_OTLP_PROTOCOL": protocol,
            "OTEL_EXPORTER_OTLP_COMPRESSION": "gzip",
            "OTEL_RESOURCE_ATTRIBUTES": f"openinference.project.name={name}",
            "OTEL_SEMCONV_STABILITY_OPT_IN": "gen_ai_latest_experimental",
            f"{GENAI}_CAPTURE_MESSAGES": "events",
            f"{GENAI}_EMITTERS": "span_metric_event,SplunkEvaluationAggregator",
            f"{GENAI}_EVALS_EVALUATORS": "Length",
        }
        log = run_agent(servers, name, variables)
        assert tree(from_phoenix(servers.phoenix, name, log)) == tree(log)
        # Rotel accepts JSON histograms and then loses them: it cannot read 64-bit counts as the strings that OTLP asks for.
        if protocol != "http/json":
            forwarded(servers, "metrics", name, ["gen_ai.client.token.usage", "gen_ai.agent.duration", "gen_ai.evaluation.score"])
        forwarded(servers, "logs", name, ["inference.operation.details", "gen_ai.evaluation.score.value", "gen_ai.evaluation.results"])


def forwarded(servers: Servers, signal_name: str, run_name: str, names: list[str]) -> None:
    def look() -> bool:
        bodies = b"".join(body for body in servers.catcher.under(f"/rotel/v1/{signal_name}") if run_name.encode() in body)
        return all(name.encode() in bodies for name in names)

    until(f"{signal_name} of {run_name} from Rotel", look, 30)


def two_services_make_one_trace(servers: Servers) -> None:
    stock, shop = free_port(), free_port()
    processes = []
    for name, port, more in [("stock", stock, []), ("shop", shop, [f"http://127.0.0.1:{stock}"])]:
        variables = {
            "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{servers.rotel_http}",
            "OTEL_RESOURCE_ATTRIBUTES": "openinference.project.name=services",
            "SPANBUS_JSON_PATH": f"{name}.jsonl",
        }
        processes.append(servers.spawn(name, [str(PROGRAMS / name), f"127.0.0.1:{port}", *more], variables))
    until("the services", lambda: listens(stock) and listens(shop))
    assert get(f"http://127.0.0.1:{shop}/users/ada/orders/tea") == b"12 in stock\n"
    for process in processes:
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    spans = from_phoenix(servers.phoenix, "services", from_log(servers.folder / "shop.jsonl") + from_log(servers.folder / "stock.jsonl"))
    names = {span.id: span.name for span in spans}
    chain = [None, "GET /users/{user}/orders/{item}", "GET", "GET /stock/{item}", "stock.count"]
    assert {span.name: span.parent and names[span.parent] for span in spans} == dict(zip(chain[1:], chain, strict=False))
    assert len({span.trace for span in spans}) == 1
    assert next(span.raw["attributes"]["userId"] for span in spans if span.name == "stock.count") == "ada"


def awkward_traces_pass_sentrys_validation(servers: Servers) -> None:
    variables = {"SENTRY_DSN": f"http://key@{servers.catcher.address}/awkward/1", "SPANBUS_JSON_PATH": "awkward.jsonl"}
    assert run(servers, "awkward", [], variables).count(" 0 dropped, 0 failed") == 2
    spans, errors = from_sentry(servers.catcher.under("/awkward/"))
    own = [span for span in spans if span.raw["op"] != "spanbus.continued"]
    assert tree(own) == tree(from_log(servers.folder / "awkward.jsonl")) and len(own) > 1500 and len(errors) == 1


@cache
def bugsink_of(servers: Servers) -> Bugsink:
    return Bugsink(servers)


def bugsink_groups_failures_into_issues_with_users_and_tags(servers: Servers) -> None:
    bugsink = bugsink_of(servers)
    # With no trace sampled, errors are all that is sent.
    for project, ratio in [("sampled", "1"), ("unsampled", "0")]:
        variables = {"SENTRY_DSN": bugsink.new_project(project), "SPANBUS_SAMPLING_RATIO": ratio, "SENTRY_ENVIRONMENT": "test"}
        report = run(servers, "awkward", ["--failures"], variables, may_warn=True)
        if project == "sampled":
            # Bugsink keeps no transactions, and says so with a rate limit.
            assert "[errors: 6 delivered, 0 dropped, 0 failed]" in report and "dropped, 0 failed]" in report.split("transactions")[1], (
                report
            )
        else:
            assert "[errors: 6 delivered, 0 dropped, 0 failed]" in report and "transactions" not in report, report
        issues = bugsink.issues(project)
        assert sorted(issue["type"] for issue in issues) == ["String", "panic", "panic"], issues
        for issue in issues:
            assert sorted(event["user"]["id"] for event in issue["events"]) == ["ada", "bo"], issue
            assert {"plan=pro", "plan=free", "user.id=ada", "environment=test"} <= set(issue["tags"]), issue["tags"]
            if issue["type"] == "panic":
                frames = issue["events"][0]["exception"]["values"][-1]["stacktrace"]["frames"]
                assert any("awkward.rs" in frame.get("filename", "") for frame in frames), frames


def bugsink_shows_someone_on_call_what_they_should_see(servers: Servers) -> None:
    bugsink = bugsink_of(servers)
    expected = {
        "recovers": [],
        "gives-up": [["error: could not send mail"]],
        "checkout-fails": [["error: card declined"], ["error: database is down"]],
        "survives": [["warning: cache miss"]],
        "expects": [],
        "logs": [["error: ledger out of balance"]],
        "thread-panics": [["fatal: the cleaner died"]],
        "job-panics --own-sentry": [["fatal: no such column"]],
        "captures --own-sentry": [["error: no such payment"]],
    }
    dsn = bugsink.new_project("jobs")
    for incident in expected:
        variables = {"SENTRY_DSN": dsn, "SENTRY_ENVIRONMENT": incident.split()[0]}
        run(servers, "jobs-incidents", incident.split(), variables, may_warn=True)

    def headline(event: dict[str, Any]) -> str:
        return f"{event.get('level', 'error')}: {event['exception']['values'][-1]['value']}"

    issues = bugsink.issues("jobs")
    for incident, wanted in expected.items():
        own = [issue for issue in issues if f"environment={incident.split()[0]}" in issue["tags"]]
        assert sorted([headline(event) for event in issue["events"]] for issue in own) == wanted, (incident, own)
    assert len(issues) == sum(map(len, expected.values()))


def every_kind_of_operation_is_known_to_phoenix_and_mlflow(servers: Servers) -> None:
    variables = {"SPANBUS_PHOENIX_ENDPOINT": servers.phoenix, "SPANBUS_MLFLOW_ENDPOINT": servers.mlflow, "SPANBUS_JSON_PATH": "kinds.jsonl"}
    assert run(servers, "awkward", ["--kinds"], variables).count(" 0 dropped, 0 failed") == 3
    log = from_log(servers.folder / "kinds.jsonl")
    phoenix = {span.id: span.raw["span_kind"] for span in from_phoenix(servers.phoenix, "awkward", log)}
    mlflow = {span.id: span.raw["mlflow.spanType"]["string_value"] for span in from_mlflow(servers.mlflow, log)[0]}
    assert " ".join(phoenix[span.id] for span in log) == "LLM EMBEDDING RETRIEVER TOOL AGENT CHAIN CHAIN"
    assert " ".join(mlflow[span.id] for span in log) == "CHAT_MODEL EMBEDDING RETRIEVER TOOL AGENT TASK WORKFLOW"


def the_examples_without_the_sdk_deliver(servers: Servers) -> None:
    variables = {"OTEL_EXPORTER_OTLP_ENDPOINT": servers.phoenix, "SENTRY_DSN": f"http://key@{servers.catcher.address}/plain/1"}
    for example in ("otel", "sentry"):
        assert ": 2 delivered, 0 dropped, 0 failed" in run(servers, f"examples/{example}", [], variables)
    assert len(from_sentry(servers.catcher.under("/plain/"))[1]) == 1


CHECKS: list[Callable[[Servers], None]] = [
    same_tree_everywhere_and_no_content,
    same_tree_everywhere_with_messages,
    rotel_takes_all_three_signals_by_each_protocol,
    two_services_make_one_trace,
    awkward_traces_pass_sentrys_validation,
    bugsink_groups_failures_into_issues_with_users_and_tags,
    bugsink_shows_someone_on_call_what_they_should_see,
    every_kind_of_operation_is_known_to_phoenix_and_mlflow,
    the_examples_without_the_sdk_deliver,
    the_rig_examples_trace_and_score_are_read_back,
    langfuse_gets_what_its_own_sdk_sends,
]


def main() -> int:
    failed = 0
    with tempfile.TemporaryDirectory() as folder, Servers(Path(folder)) as servers:
        servers.start()
        for check in CHECKS:
            try:
                check(servers)
                print(f"ok {check.__name__}")
            except Exception:
                failed += 1
                print(f"FAILED {check.__name__}\n{traceback.format_exc()}")
        for log in Path(folder).glob("*.log") if failed else []:
            print(f"--- {log.name}\n{log.read_text(errors='replace')[-600:]}")
    print(f"receivers: {len(CHECKS) - failed} passed, {failed} failed")
    return 1 if failed else 0


sys.exit(main())
