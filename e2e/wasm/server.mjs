// The checks under Node, Bun or Deno, whose name is the argument.
import channels from "node:diagnostics_channel";
import { readFileSync } from "node:fs";
import process from "node:process";
import * as app from "../../examples/node/pkg/example_node.js";
import { everywhere, runChecks, same, withStorage } from "./checks.mjs";

app.initSync({ module: readFileSync(new URL("../../examples/node/pkg/example_node_bg.wasm", import.meta.url)) });
same(app.install(), true);

const channel = {
  "the diagnostics channel keeps the bus asleep until it has a subscriber": async () => {
    app.install({ diagnosticsChannel: true });
    const [names, listening] = [[], [app.isListening()]];
    const subscriber = (event) => names.push(event.name);
    channels.subscribe("spanbus", subscriber);
    app.total("1");
    channels.unsubscribe("spanbus", subscriber);
    app.total("2");
    same([names, [...listening, app.isListening()]], [["rust.total", "rust.total"], [false, false]]);
  },
};

console.log(await runChecks(process.argv[2], app, { ...everywhere, ...withStorage, ...channel }));
