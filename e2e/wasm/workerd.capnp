using Workerd = import "/workerd/workerd.capnp";

const config :Workerd.Config = (
  services = [(
    name = "checks",
    worker = (
      modules = [
        (name = "workerd.mjs", esModule = embed "workerd.mjs"),
        (name = "checks.mjs", esModule = embed "checks.mjs"),
        (name = "app.js", esModule = embed "../../examples/node/pkg/example_node.js"),
        (name = "app.wasm", wasm = embed "../../examples/node/pkg/example_node_bg.wasm"),
      ],
      compatibilityDate = "2026-06-01",
      compatibilityFlags = ["nodejs_als"],
    ),
  )],
);
