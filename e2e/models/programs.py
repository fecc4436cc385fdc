"""Real programs, unchanged, under `spanbus run`: the log must have the server's own counts."""

import json
import os
import re
import subprocess
from pathlib import Path
from typing import Any

from servers import CACHE, PROGRAMS, Catcher, Servers, get

CLIENT = [f"{CACHE}/venv-clients/bin/python", str(Path(__file__).resolve().with_name("client.py"))]


def spanbus(servers: Servers, arguments: list[str], variables: dict[str, str]) -> subprocess.CompletedProcess[str]:
    variables = {"PATH": os.environ["PATH"], "HOME": str(servers.folder), **variables}
    command = [str(PROGRAMS / "spanbus"), *arguments]
    ran = subprocess.run(command, env=variables, cwd=servers.folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120)
    assert ran.returncode == 0, ran
    return ran


def traces(servers: Servers) -> list[Any]:
    """Those of the latest run."""
    return [json.loads(line) for line in spanbus(servers, ["tree", "--json"], {}).stdout.splitlines()]


def totals(servers: Servers) -> list[int]:
    stats = json.loads(spanbus(servers, ["stats", "--json", "--strict"], {}).stdout)
    return [stats[key] for key in ("calls", "inputTokens", "outputTokens", "cachedTokens")]


def check_turns(servers: Servers, ran: subprocess.CompletedProcess[str]) -> list[Any]:
    turns = [json.loads(line) for line in ran.stdout.splitlines()]
    tokens_in, tokens_out = (sum(counts) for counts in zip(*(turn["tokens"] for turn in turns), strict=True))
    assert totals(servers)[:3] == [2, tokens_in, tokens_out], (ran, traces(servers))
    assert f"2 calls, {tokens_in} tokens in and {tokens_out} out" in ran.stderr.splitlines()[-1], ran
    return turns


def check_python_packages(servers: Servers, llama: str) -> None:
    variables = {"OPENAI_BASE_URL": f"{llama}/v1", "ANTHROPIC_BASE_URL": llama}
    for package in ("openai", "anthropic"):
        check_turns(servers, spanbus(servers, ["run", *CLIENT, package, "whole"], variables))
        assert "river" not in json.dumps(traces(servers))

        turns = check_turns(servers, spanbus(servers, ["run", "--capture", *CLIENT, package, "streamed"], variables))
        printed = spanbus(servers, ["tree", "--session", "geography", "--messages"], {}).stdout
        said = " ".join(f"user: {turn['question']} assistant: {turn['answer']}" for turn in turns)
        assert printed.split("\n", 1)[1].split() == said.split(), (printed, said)


def check_two_languages(servers: Servers, llama: str) -> None:
    """A Rust program with the SDK starts a Python one, whose calls OpenInference reports too."""
    command = ["run", str(PROGRAMS / "examples/subprocess"), *CLIENT, "openai", "streamed", "traced"]
    check_turns(servers, spanbus(servers, command, {"OPENAI_BASE_URL": f"{llama}/v1"}))
    [trace] = traces(servers)
    names = {span["spanId"]: span["name"] for span in trace["spans"]}
    parents = {span["name"]: names.get(span.get("parentSpanId")) for span in trace["spans"]}
    expected = {
        "subprocess": None,
        "delegate": "subprocess",
        "converse": "delegate",
        "ChatCompletion": "converse",
        "chat smol": "subprocess",
    }
    assert parents == expected and "river" not in json.dumps(trace), trace


def check_aichat(servers: Servers, llama: str) -> None:
    def counted_by_server() -> list[int]:
        metrics = (get(f"{llama}/metrics") or b"").decode()
        return [int(re.findall(rf"^llamacpp:{name}_total (\d+)", metrics, re.M)[0]) for name in ("prompt_tokens", "tokens_predicted")]

    variables = {"AICHAT_PLATFORM": "openai", "AICHAT_MODEL": "openai:gpt-4o", "OPENAI_API_KEY": "none", "OPENAI_API_BASE": f"{llama}/v1"}
    aichat = f"{CACHE}/conda-aichat/bin/aichat"
    for command in (["--ask-usage", "--", aichat], ["--", aichat, "--no-stream"]):
        before = counted_by_server()
        ran = spanbus(servers, ["run", *command, "Say hello."], variables)
        calls, tokens_in, tokens_out, cached = totals(servers)
        used = [now - then for now, then in zip(counted_by_server(), before, strict=True)]
        assert ran.stdout.strip() and [calls, tokens_in - cached, tokens_out] == [1, *used], (ran, used)
    assert "1 call with no usage (try --ask-usage)" in spanbus(servers, ["run", aichat, "Say hello."], variables).stderr

    # An address in its config takes the call past the proxy, until it is moved to an option.
    config = servers.folder / "aichat.yaml"
    for api_base, options, said in (
        (f", api_base: '{llama}/v1'", [], "no model call came through"),
        ("", ["--upstream", f"OPENAI_API_BASE={llama}/v1"], "spanbus: 1 call"),
    ):
        config.write_text(f"model: openai:smol\nclients: [{{ type: openai, api_key: none{api_base} }}]")
        before = counted_by_server()
        ran = spanbus(servers, ["run", *options, aichat, "--no-stream", "Say hello."], {"AICHAT_CONFIG_FILE": str(config)})
        assert counted_by_server()[1] > before[1] and said in ran.stderr, ran


def check_ollama(servers: Servers, ollama: str) -> None:
    command = ["run", f"{CACHE}/conda-ollama/bin/ollama", "run", "--verbose", "smol", "Say hello."]
    ran = spanbus(servers, command, {"OLLAMA_HOST": ollama.removeprefix("http://")})
    assert totals(servers)[:3] == [1, *map(int, re.findall(r"eval count: +(\d+)", ran.stderr))], ran


def check_codex(servers: Servers) -> None:
    """Its prompt is too long for the small model, so a stand-in answers."""
    message = {"type": "message", "role": "assistant", "id": "m", "content": [{"type": "output_text", "text": "Hello from the stand-in"}]}
    usage = {"input_tokens": 7000, "output_tokens": 5, "total_tokens": 7005}
    stand_in = Catcher()
    stand_in.streams["/v1/responses"] = [
        {"type": "response.created", "response": {"id": "r"}},
        {"type": "response.output_item.done", "output_index": 0, "item": message},
        {"type": "response.completed", "response": {"id": "r", "status": "completed", "output": [message], "usage": usage}},
    ]
    exporters = " ".join(
        f"""-c "otel.{key}={{otlp-http={{endpoint='$OTEL_EXPORTER_OTLP_ENDPOINT/v1/{signal}',protocol='binary'}}}}\""""
        for key, signal in (("trace_exporter", "traces"), ("exporter", "logs"))
    )
    options = "--skip-git-repo-check -m gpt-5 -c analytics.enabled=false -c otel.log_user_prompt=true"
    script = f"exec {CACHE}/conda-codex/bin/codex exec {options} {exporters} 'Name the longest river.'"
    ran = spanbus(
        servers, ["run", "sh", "-c", script], {"OPENAI_BASE_URL": f"http://{stand_in.address}/v1", "CODEX_API_KEY": "plainwordskey"}
    )
    assert "Hello from the stand-in" in ran.stdout and totals(servers)[:3] == [1, 7000, 5], ran

    everything = traces(servers)
    [trace] = [trace for trace in everything if trace["calls"]]
    spans = {span["spanId"]: span for span in trace["spans"]}
    lineage = [next(span for span in trace["spans"] if span["name"] == "chat gpt-5")]
    while "parentSpanId" in lineage[-1]:
        lineage.append(spans[lineage[-1]["parentSpanId"]])
    assert lineage[1]["service"]["name"].startswith("codex"), lineage
    assert trace["session"] == stand_in.posts[0].headers["session_id"], trace
    log = json.dumps(everything)
    assert "codex.user_prompt" in log and not any(secret in log for secret in ("river", "stand-in", "plainwordskey"))
