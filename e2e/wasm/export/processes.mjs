// Starting the programs that the checks need, and ending them again.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { sleep } from "./inbox.mjs";

export const WORKERD = "node_modules/@cloudflare/workerd-linux-64/bin/workerd";

function start([program, ...rest], variables, stdio = "inherit") {
  return spawn(program, rest, { env: { ...process.env, ...variables }, stdio, timeout: 300_000 });
}

/** Runs a program to its end, which must be a success. */
export async function run(command, variables) {
  const [code] = await once(start(command, variables), "exit");
  if (code !== 0) throw new Error(`${command.join(" ")} ended with ${code}`);
}

export async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  return port;
}

async function listens(port) {
  const socket = connect(port, "127.0.0.1");
  return once(socket, "connect").then(() => true, () => false).finally(() => socket.destroy());
}

/** Calls `use` while a server listens on `port`. What the server printed is shown if that fails. */
export async function withServer(command, variables, port, use) {
  const server = start(command, variables, "pipe");
  let printed = "";
  for (const stream of [server.stdout, server.stderr]) stream.on("data", (text) => (printed += text));
  try {
    while (!(await listens(port))) {
      if (server.exitCode !== null || server.signalCode !== null) throw new Error(`${command[0]} has ended`);
      await sleep(50);
    }
    return await use();
  } catch (error) {
    console.error(printed);
    throw error;
  } finally {
    server.kill("SIGKILL");
  }
}
