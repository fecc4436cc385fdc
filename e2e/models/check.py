"""Calls to real model servers: each span must have the server's own counts and words, and no hosted model's price."""

import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import programs
from servers import CACHE, PROGRAMS, Servers, free_port, get, run, until

QUESTION = "The longest river on earth is"
MESSAGES = [{"role": "user", "content": QUESTION}]
# For each API: its request, and the keys under which its replies have input and output tokens.
APIS: dict[str, tuple[dict[str, Any], list[str], str]] = {
    "/v1/chat/completions": ({"messages": MESSAGES, "max_tokens": 12}, ["prompt_tokens"], "completion_tokens"),
    "/v1/completions": ({"prompt": QUESTION, "max_tokens": 12}, ["prompt_tokens"], "completion_tokens"),
    "/v1/responses": ({"input": QUESTION, "max_output_tokens": 12}, ["input_tokens"], "output_tokens"),
    "/v1/messages": ({"messages": MESSAGES, "max_tokens": 12}, ["input_tokens", "cache_read_input_tokens"], "output_tokens"),
    "/completion": ({"prompt": QUESTION, "n_predict": 12}, ["tokens_evaluated"], "tokens_predicted"),
    "/api/chat": ({"messages": MESSAGES, "options": {"num_predict": 12, "temperature": 0}}, ["prompt_eval_count"], "eval_count"),
    "/api/generate": ({"prompt": QUESTION, "options": {"num_predict": 12, "temperature": 0}}, ["prompt_eval_count"], "eval_count"),
}


# The model's own template leaves the tools out of the prompt.
TEMPLATE_WITH_TOOLS = (
    "{% if tools %}<|im_start|>system\n{{ tools | tojson }}<|im_end|>\n{% endif %}"
    "{% for message in messages %}<|im_start|>{{ message.role }}\n{{ message.content }}<|im_end|>\n{% endfor %}"
    "{% if add_generation_prompt %}<|im_start|>assistant\n{% endif %}"
)


def start_llama(servers: Servers, name: str, more_options: list[str]) -> str:
    port = free_port()
    options = f"--host 127.0.0.1 --port {port} --threads 1 --ctx-size 4096 --predict 400 --offline --no-webui --metrics"
    program = f"{CACHE}/conda-llama/bin/llama-server"
    servers.spawn(name, [program, "--model", f"{CACHE}/smol.gguf", *options.split(), *more_options], {})
    until("llama.cpp", lambda: get(f"http://127.0.0.1:{port}/health"))
    return f"http://127.0.0.1:{port}"


def start_ollama(servers: Servers) -> str:
    program, address = f"{CACHE}/conda-ollama/bin/ollama", f"127.0.0.1:{free_port()}"
    variables = {"OLLAMA_HOST": address, "OLLAMA_NO_CLOUD": "1"}
    servers.spawn("ollama", [program, "serve"], variables)
    until("Ollama", lambda: get(f"http://{address}/api/version"))
    (servers.folder / "Modelfile").write_text(f"FROM {CACHE}/smol.gguf\nPARAMETER num_thread 1\nPARAMETER num_predict 400\n")
    assert servers.spawn("ollama-create", [program, "create", "smol"], variables).wait() == 0
    return f"http://{address}"


def events_of(log: Path) -> list[Any]:
    events = [json.loads(line) for line in log.read_text().splitlines()]
    log.unlink()
    return events


def last_count(reply: str, key: str) -> int:
    """The server's last word on a count, found in the text of its reply."""
    counts = [int(rest.replace("}", ",").split(",")[0]) for rest in reply.split(f'"{key}":')[1:]]
    return counts[-1] if counts else 0


def check_call(servers: Servers, url: str, path: str, model: str, is_streamed: bool, is_captured: bool) -> None:
    fields, input_keys, output_key = APIS[path]
    request = {"model": model, "stream": is_streamed, "temperature": 0, **fields}
    if is_streamed and path.endswith("/completions"):
        request["stream_options"] = {"include_usage": True}
    log = servers.folder / "call.jsonl"
    variables = {"SPANBUS_JSON_PATH": str(log), "SPANBUS_CAPTURE_CONTENT": str(is_captured)}
    command = [str(PROGRAMS / "examples/own-client"), url + path]
    reply = subprocess.run(command, input=json.dumps(request), env=variables, capture_output=True, text=True, check=True).stdout

    span = events_of(log)[-1]
    call, case = span["payload"], (url, request, span, reply[-600:])
    counted = [sum(last_count(reply, key) for key in input_keys), last_count(reply, output_key)]
    assert span["outcome"] == "ok" and min(counted) > 0, case
    assert [call["gen_ai.usage.input_tokens"], call["gen_ai.usage.output_tokens"]] == counted, case
    assert call["gen_ai.provider.name"] in ("llama.cpp", "ollama", "self_hosted"), case
    assert "gen_ai.usage.cost" not in call and call["gen_ai.missing_cost"] == "no_price", case
    if path != "/completion":
        assert ("gen_ai.time_to_first_token_ms" in call) == is_streamed, case
        assert (QUESTION in json.dumps(call)) == is_captured, case
        assert not is_captured or call["gen_ai.output.messages"][0]["parts"][0]["content"].strip(), case


def check_judges(servers: Servers, url: str, judges: list[str]) -> None:
    """The example asks for gpt-4o, which llama.cpp answers with its own model."""
    variables = {
        "OPENAI_BASE_URL": f"{url}/v1",
        "OPENAI_API_KEY": "none",
        "SPANBUS_JSON_PATH": "judged.jsonl",
        "OTEL_INSTRUMENTATION_GENAI_EVALS_EVALUATORS": "Judge(LLMInvocation(relevance, toxicity))",
        "SPANBUS_JUDGE_MODEL": "smol",
        "SPANBUS_EVALUATION_TIMEOUT": "100",
        "SPANBUS_SHUTDOWN_TIMEOUT": "100",
    }
    for endpoint in judges:
        run(servers, "examples/async-openai", [QUESTION], variables | {"SPANBUS_JUDGE_ENDPOINT": f"{endpoint}/v1"})
        # The scores come after their call has closed.
        scored = programs.spanbus(servers, ["stats", "--json", "--by", "model", "--score", "relevance", "judged.jsonl"], {})
        assert json.loads(scored.stdout)["groups"][0]["scores"]["toxicity"]["count"] == 1, scored
        _, call, *results = (event["payload"] for event in events_of(servers.folder / "judged.jsonl"))
        assert "gen_ai.usage.cost" not in call and len(results) == 2, (call, results)
        assert all(0 <= result["gen_ai.evaluation.score.value"] <= 1 for result in results), results
        assert results[0]["gen_ai.evaluation.usage.input_tokens"] > call["gen_ai.usage.input_tokens"], results


def check_cache(servers: Servers, url: str, fault: str | None) -> None:
    """Four turns of a conversation with capture off, of which the last two have the fault."""
    log = servers.folder / f"{fault}.jsonl"
    variables = {"SPANBUS_JSON_PATH": str(log), "SPANBUS_FINGERPRINT_KEY": "one key for each process"}
    rules = f"You answer for the shop {fault}. " + "Be brief, be kind, and name the order that you speak of. " * 8
    history: list[dict[str, str]] = []
    for turn in range(4):
        has_fault = turn >= 2
        names = ["find_order", "refund_order"][:: -1 if fault == "tools_changed" and turn == 2 else 1]
        tools = [{"type": "function", "function": {"name": name, "description": f"Use {name}."}} for name in names]
        system = f"It is {time.time()}. {rules}" if has_fault and fault == "system_changed" else rules
        history.append({"role": "user", "content": f"Parcel {turn} is late. " + f"Where is parcel number {turn}? " * 25})
        if has_fault and fault == "history_changed":
            del history[:2]
        request = {"messages": [{"role": "system", "content": system}, *history], "tools": tools, "max_tokens": 4}
        command = [str(PROGRAMS / "examples/own-client"), f"{url}/v1/chat/completions"]
        reply = subprocess.run(command, input=json.dumps(request), env=variables, capture_output=True, text=True, check=True)
        history.append({"role": "assistant", "content": json.loads(reply.stdout)["choices"][0]["message"]["content"]})

    assert "parcel" not in log.read_text()
    report = json.loads(subprocess.check_output([PROGRAMS / "spanbus", "cache", "--json", log], env={}))
    found = [(group["cause"], group["calls"]) for group in report["causes"]]
    assert found == ([(fault, 2)] if fault else []) and report["callsWithoutCacheCounts"] == 0, (report, log.read_text())


with tempfile.TemporaryDirectory() as folder, Servers(Path(folder)) as servers:
    llama, ollama = start_llama(servers, "llama", []), start_ollama(servers)
    programs.check_python_packages(servers, llama)
    programs.check_two_languages(servers, llama)
    programs.check_aichat(servers, llama)
    programs.check_ollama(servers, ollama)
    programs.check_codex(servers)
    print("ok programs under `spanbus run`")
    for path in APIS:
        for url, model, lacks in ((llama, "gpt-4o", "/api/"), (ollama, "smol", "/completion")):
            if not path.startswith(lacks):
                for is_streamed, is_captured in ((False, True), (True, True), (True, False)):
                    check_call(servers, url, path, model, is_streamed, is_captured)
        print("ok", path)
    check_judges(servers, llama, [llama, ollama])
    print("ok the judge")
    with_tools = start_llama(servers, "llama-with-tools", ["--chat-template", TEMPLATE_WITH_TOOLS, "--cache-ram", "0", "--parallel", "1"])
    for fault in (None, "system_changed", "tools_changed", "history_changed"):
        check_cache(servers, with_tools, fault)
    print("ok the prompt cache")
