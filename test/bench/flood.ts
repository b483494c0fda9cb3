/** Another user's Bell task while the user nobody floods the service, beside a quiet service. It needs root. */
import { randomBytes } from "node:crypto";
import { chmodSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Dealer } from "zeromq";
import { table } from "../../qrun/terminal/print.js";
import { Client } from "../../src/client/index.js";
import { BELL, sampler } from "../support/payloads.js";
import { residentMb } from "../support/processes.js";
import { median } from "./rounds.js";
import { Stage } from "./stage.js";

const newId = () => randomBytes(12).toString("hex");
const submit = () => ["task.submit", { task: newId(), program: "sampler", resource: "off" }];
const bell = sampler(BELL);
const tooMany = Buffer.from(JSON.stringify({ pubs: Array(1_000_000).fill(["circuit"]) }));

/** For each: its connections, the requests that each keeps unanswered, and what they are. */
const FLOODS = {
  "Small reads, on one connection": [1, 5000, () => [["resource.list", {}]]],
  "Small reads, on 200 connections": [200, 25, () => [["resource.list", {}]]],
  "Malformed requests": [1, 5000, () => [["task.sumbit", {}]]],
  "Submits, past the limit of queued tasks": [1, 5000, () => [submit(), bell.bytes]],
  "Payloads of 12 MB with too many pubs": [1, 50, () => [submit(), tooMany]],
} as const;
const ROUNDS = 3;
const TASKS = 30;

async function flood(endpoint: string, title: string) {
  const [connections, window, next] = FLOODS[title];
  process.setuid(65534);
  const keepAsking = async () => {
    const routingId = newId();
    const marks = { sendHighWaterMark: 0, receiveHighWaterMark: 0 };
    const socket = new Dealer({ routingId, plainUsername: "qrmi", plainPassword: routingId, ...marks });
    socket.connect(endpoint);
    for (let sent = 1; ; sent++) {
      const [[op, args], ...body] = next();
      await socket.send([JSON.stringify({ v: 1, id: "1", op, args }), ...body]);
      if (sent >= window) while (String((await socket.receive())[0]).includes('"event"'));
    }
  };
  console.log("flooding");
  await Promise.all(Array.from({ length: connections }, keepAsking));
}

async function measure() {
  await using stage = new Stage();
  chmodSync(stage.folder, 0o755);
  const service = await stage.serve("name=sim type=simulator\nname=off type=simulator\nmax_queued_tasks=1000");
  await using client = new Client({ env: stage.env });
  await client.connection.call("admin.drain", { resource: "off" });
  const time = async (tasks: number) => {
    const times: number[] = [];
    while (times.length < tasks) {
      const began = performance.now();
      await client.run(bell, { resource: "sim" });
      times.push(performance.now() - began);
    }
    return times;
  };
  await time(300);
  const rows = [["flood", "quiet", "flooded", "ratio", "slowest"]];
  for (const title of Object.keys(FLOODS)) {
    const [quiet, flooded] = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      quiet.push(...(await time(TASKS)));
      const flooder = stage.spawn(process.execPath, [
        ...process.execArgv,
        import.meta.filename,
        service.endpoint,
        title,
      ]);
      await flooder.printed(/flooding/);
      await sleep(1000);
      flooded.push(...(await time(TASKS)));
      await flooder.kill();
      await sleep(1000);
    }
    const [before, during, worst] = [median(quiet), median(flooded), Math.max(...flooded)];
    const ms = (value: number) => `${value.toFixed(1)} ms`;
    rows.push([title, ms(before), ms(during), `${(during / before).toFixed(1)}x`, ms(worst)]);
  }
  console.log(table(rows, [1, 2, 3, 4]));
  console.log(`The service's peak memory: ${residentMb(service.child.pid, "VmHWM").toFixed(0)} MB`);
}

const [endpoint, title] = process.argv.slice(2);
await (endpoint ? flood(endpoint, title) : measure());
