# Runs the example on this machine, with a receiver of OTLP on port 4318:
#
#   OTLP_ENDPOINT=http://127.0.0.1:4318 npx workerd serve examples/worker/worker.capnp
#   curl 'http://127.0.0.1:8787/table?of=7&user=ada'
using Workerd = import "/workerd/workerd.capnp";

const config :Workerd.Config = (
  services = [
    (
      name = "example",
      worker = (
        modules = [
          (name = "worker.mjs", esModule = embed "worker.mjs"),
          (name = "pkg/example_worker.js", esModule = embed "pkg/example_worker.js"),
          (name = "pkg/example_worker_bg.wasm", wasm = embed "pkg/example_worker_bg.wasm"),
        ],
        bindings = [
          (name = "OTLP_ENDPOINT", fromEnvironment = "OTLP_ENDPOINT"),
          (name = "SENTRY_DSN", fromEnvironment = "SENTRY_DSN"),
        ],
        compatibilityDate = "2026-06-01",
        compatibilityFlags = ["nodejs_als"],
      ),
    ),
    # Where the Worker's `fetch` may go. Add "public" for a receiver elsewhere.
    (name = "internet", network = (allow = ["local"])),
  ],
  sockets = [(name = "http", address = "127.0.0.1:8787", http = (), service = "example")],
);
