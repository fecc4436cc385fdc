using Workerd = import "/workerd/workerd.capnp";

const config :Workerd.Config = (
  services = [
    (
      name = "checks",
      worker = (
        modules = [
          (name = "export/workerd.mjs", esModule = embed "workerd.mjs"),
          (name = "export/checks.mjs", esModule = embed "checks.mjs"),
          (name = "export/inbox.mjs", esModule = embed "inbox.mjs"),
          (name = "checks.mjs", esModule = embed "../checks.mjs"),
          (name = "app.js", esModule = embed "../../../examples/worker/pkg/example_worker.js"),
          (name = "app.wasm", wasm = embed "../../../examples/worker/pkg/example_worker_bg.wasm"),
        ],
        bindings = [(name = "RECEIVER", fromEnvironment = "RECEIVER")],
        compatibilityDate = "2026-06-01",
        compatibilityFlags = ["nodejs_als"],
      ),
    ),
    (name = "internet", network = (allow = ["local"])),
  ],
);
