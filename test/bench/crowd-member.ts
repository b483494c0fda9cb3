/** Many real clients in one process. It takes an order on each line, as `Stage.player` gives them. */
import assert from "node:assert/strict";
import { createInterface } from "node:readline";
import { context } from "zeromq";
import { Client } from "../../src/client/index.js";
import { BELL, sampler } from "../support/payloads.js";
import { Line } from "./line.js";

const count = Number(process.argv[2]);
// Each client has two more sockets, on which it learns of handshakes.
context.maxSockets = 3 * count + 16;
const clients = Array.from({ length: count }, () => new Client());
let line: Line;

const orders = {
  /** Gives how many were answered. */
  async call() {
    const answers = await Promise.allSettled(clients.map((client) => client.resource("qpu")));
    return answers.filter((answer) => answer.status === "fulfilled" && answer.value.name === "qpu").length;
  },

  async queue() {
    line = await Line.form(clients, "qpu");
  },

  async handOver(times: number) {
    const figures = [];
    while (figures.length < times) figures.push(await line.handOver());
    return figures;
  },

  finish: () => line.finish(),

  /** Each sends a task, and waits for it as `qrun sample` does. */
  async submit() {
    const submit = async (client: Client) => {
      const { id } = await client.submit(sampler(BELL), { resource: "sim" });
      void client.wait(id, { onProgress() {} }).then(({ task }) => assert.equal(task.state, "completed"));
    };
    await Promise.all(clients.map(submit));
  },

  /** With no goodbye. */
  die: () => void setImmediate(() => process.kill(process.pid, "SIGKILL")),
};

for await (const text of createInterface({ input: process.stdin })) {
  const [order, ...values] = JSON.parse(text);
  console.log(`round ${JSON.stringify((await orders[order](...values)) ?? null)} end`);
}
process.exit();
