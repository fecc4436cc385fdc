"""Starts the receivers on loopback, with their own telemetry off, and stops them again."""

import gzip
import json
import os
import signal
import socket
import subprocess
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
CACHE = Path(os.environ["SPANBUS_CACHE"])
PROGRAMS = Path(os.environ["CARGO_TARGET_DIR"]) / "debug"
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def get(url: str) -> bytes | None:
    """The body, or None while the server is not up or does not have it yet."""
    try:
        with OPENER.open(url, timeout=20) as response:
            return bytes(response.read())
    except (urllib.error.URLError, OSError):
        return None


def get_json(url: str) -> Any:
    return json.loads(get(url) or "{}")


def until(what: str, look: Callable[[], T | None], seconds: float = 180) -> T:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if found := look():
            return found
        time.sleep(0.3)
    raise TimeoutError(f"gave up waiting for {what}")


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@dataclass
class Posted:
    path: str
    # Names are in lower case.
    headers: dict[str, str]
    body: bytes


class Catcher(ThreadingHTTPServer):
    """Keeps what is posted to it. It is no receiver, and checks nothing."""

    def __init__(self) -> None:
        self.posts: list[Posted] = []
        # The JSON that it answers at a path. At any other, the answer is empty.
        self.replies: dict[str, Any] = {}
        # The same for a stream of events.
        self.streams: dict[str, list[Any]] = {}
        catcher = self

        class Keep(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers["content-length"]))
                if self.headers["content-encoding"] == "gzip":
                    body = gzip.decompress(body)
                catcher.posts.append(Posted(self.path, {name.lower(): value for name, value in self.headers.items()}, body))
                reply = json.dumps(catcher.replies[self.path]).encode() if self.path in catcher.replies else b""
                self.send_response(200)
                if reply:
                    self.send_header("content-type", "application/json")
                elif self.path in catcher.streams:
                    self.send_header("content-type", "text/event-stream")
                    reply = "".join(f"data: {json.dumps(event)}\n\n" for event in catcher.streams[self.path]).encode()
                self.send_header("content-length", str(len(reply)))
                self.end_headers()
                self.wfile.write(reply)

            def log_message(self, format: str, *args: Any) -> None:
                pass

        super().__init__(("127.0.0.1", 0), Keep)
        self.address = f"127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def under(self, prefix: str) -> list[bytes]:
        return [post.body for post in self.posts if post.path.startswith(prefix)]


class Servers(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.catcher = Catcher()
        self.phoenix, self.mlflow = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        self.rotel_grpc, self.rotel_http = free_port(), free_port()

    def spawn(self, name: str, command: list[str], variables: dict[str, str]) -> subprocess.Popen[bytes]:
        log = self.enter_context((self.folder / f"{name}.log").open("wb"))
        environment = {"PATH": os.environ["PATH"], "HOME": str(self.folder), **variables}
        process = subprocess.Popen(command, env=environment, cwd=self.folder, stdout=log, stderr=log, start_new_session=True)
        self.callback(stop, process)
        return process

    def start(self) -> None:
        phoenix = {
            "PHOENIX_HOST": "127.0.0.1",
            "PHOENIX_PORT": self.phoenix.rsplit(":")[-1],
            "PHOENIX_GRPC_PORT": str(free_port()),
            "PHOENIX_WORKING_DIR": str(self.folder / "phoenix"),
            "PHOENIX_TELEMETRY_ENABLED": "false",
            "PHOENIX_ALLOW_EXTERNAL_RESOURCES": "false",
            "PHOENIX_DISABLE_AGENT_ASSISTANT": "true",
            "PHOENIX_ENABLE_MCP_SERVER": "false",
        }
        self.spawn("phoenix", [f"{CACHE}/venv-phoenix/bin/phoenix", "serve"], phoenix)
        mlflow = {
            "MLFLOW_DISABLE_TELEMETRY": "true",
            "DO_NOT_TRACK": "true",
            "MLFLOW_MODEL_CATALOG_URI": "",
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        }
        options = f"--host 127.0.0.1 --port {self.mlflow.rsplit(':')[-1]} --workers 1 --backend-store-uri sqlite:///mlflow.db"
        self.spawn("mlflow", [f"{CACHE}/venv-mlflow/bin/mlflow", "server", *options.split()], mlflow)
        # Rotel passes traces on to Phoenix, and the other signals, which Phoenix refuses, to the catcher.
        options = (
            f"start --otlp-grpc-endpoint 127.0.0.1:{self.rotel_grpc} --otlp-http-endpoint 127.0.0.1:{self.rotel_http} "
            f"--exporter otlp --otlp-exporter-protocol http --otlp-exporter-endpoint http://{self.catcher.address}/rotel "
            f"--otlp-exporter-traces-endpoint {self.phoenix}/v1/traces"
        )
        self.spawn("rotel", [str(next(CACHE.glob("venv-rotel/lib/*/site-packages/rotel/rotel-agent"))), *options.split()], {})
        until("Phoenix", lambda: get(f"{self.phoenix}/healthz"))
        until("MLflow", lambda: get(f"{self.mlflow}/health"))
        until("Rotel", lambda: listens(self.rotel_grpc))


def run(servers: Servers, program: str, arguments: list[str], variables: dict[str, str], may_warn: bool = False) -> str:
    """Runs one of the workspace's programs to its end, and gives its output."""
    command = [str(PROGRAMS / program), *arguments]
    done = subprocess.run(command, env=variables, cwd=servers.folder, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0 and (may_warn or "[spanbus]" not in done.stderr), done.stderr
    return done.stdout


def stop(process: subprocess.Popen[bytes]) -> None:
    """Ends the process group that `spawn` made."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
