/** A result of 10 million shots, from the task's end on the Direct Access emulator to a BitArray. */
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync, statfsSync } from "node:fs";
import { request } from "node:http";
import { Client } from "../../../src/client/index.js";
import { sha256 } from "../../../src/host/digest.js";
import { Emulator } from "../../support/emulator.js";
import { PYTHON, residentMb } from "../../support/processes.js";
import { Relay } from "../../support/relay.js";
import { plainResult, typedResult } from "../../support/results.js";
import { configFor } from "../../support/vendor.js";
import { inTurns, median, quantile, sized, timed } from "../rounds.js";
import { atMost, faster, type Row, within } from "../row.js";
import { PEERS, peersAreMissing, Stage } from "../stage.js";
import { peerEnv } from "../vendor.js";

/** Even the least is enough to be stored and sent in parts. */
const SHOTS = sized(10_000_000, 120_000);
/** Of the register, in bytes. */
const WIDTH = 8;
const FORMS = [
  { form: "typed", encode: typedResult, rounds: sized(5, 1) },
  { form: "plain", encode: plainResult, rounds: 1 },
];
const PROBE_MS = 10;
const MEMORY = "/dev/shm";

export const obstacle = peersAreMissing;

export async function run(): Promise<Row[]> {
  await using emulator = await startEmulator();
  await using stage = new Stage();
  const api = await Relay.start(emulator.url, undefined, () => {});
  using _ = { [Symbol.dispose]: () => api.close() };
  const service = await stage.serve(configFor(emulator, { url: api.url }));
  await using other = new Client({ env: stage.env });
  await using owner = new Client({ env: stage.env });
  const players = {
    ours: stage.player("shots.py", ["ours"], {}, PYTHON),
    upstream: stage.player("shots.py", ["upstream"], peerEnv(stage, emulator, api.url), PEERS.upstream),
  };

  async function round(side: keyof typeof players, result: Buffer, digest: string) {
    for (const fault of ["hold", "no-result"]) await emulator.fault({ on: "task", do: fault });
    // The first poll is held until the task has ended, so that neither side's pause between polls counts.
    const polled = new Promise<() => void>((resolve) =>
      api.on(/^GET \/v1\/jobs/, (forward) => new Promise((answer) => resolve(() => answer(forward())))),
    );
    const played = players[side]();
    const answerPoll = await Promise.race([polled, played]);
    await put((await emulator.state()).jobs.at(-1).storage.results.presigned_url, result);
    await emulator.clearFaults();
    while ((await emulator.state()).jobs.at(-1).status === "Running");

    const ended = Date.now();
    answerPoll();
    const waits = await probing(other, played);
    const { at, task, sha256: found } = await played;
    if (found !== digest) throw new Error(`${side} got other bits`);
    if (side === "ours") {
      const again = owner.wait(task);
      waits.push(...(await probing(other, again)));
      if (!(await again).result?.equals(result)) throw new Error("the stored result differs");
      if ((await again).task.usage?.shots !== (digest === SMALL_DIGEST ? 1 : SHOTS)) throw new Error("wrong usage");
    }
    return { ms: at - ended, waits };
  }
  const both = (result: Buffer, digest: string, rounds: number) =>
    inTurns({ ours: () => round("ours", result, digest), upstream: () => round("upstream", result, digest) }, rounds);

  if (sized(true, false)) await both(typedResult(SMALL, WIDTH), SMALL_DIGEST, 1);
  const before = residentMb(service.child.pid);
  const bits = randomBytes(SHOTS * WIDTH);
  const rows: Row[] = [];
  for (const { form, encode, rounds } of FORMS) {
    const result = encode(bits, WIDTH);
    const { ours, upstream } = await both(result, sha256(bits), rounds);
    const ms = (figures: typeof ours) => median(figures.map((each) => each.ms));
    const p99 = (figures: typeof ours) =>
      quantile(
        figures.flatMap(({ waits }) => waits),
        0.99,
      );
    const peak = Number(/^VmHWM:\s+(\d+)/m.exec(readFileSync(`/proc/${service.child.pid}/status`, "utf8"))?.[1]) / 1000;
    const what = `10 million shots, ${form}`;
    rows.push(
      {
        title: `${what}: into a BitArray`,
        ours: ms(ours),
        peerTitle: "upstream qrmi",
        peer: ms(upstream),
        unit: "ms",
        target: faster(2),
      },
      {
        title: `${what}: the service's growth`,
        ours: peak - before,
        peerTitle: "the result's size",
        peer: result.length / 1e6,
        unit: "MB",
        target: within(2),
      },
      {
        title: `${what}: another client's p99`,
        ours: p99(ours),
        peerTitle: "while upstream fetches it",
        peer: p99(upstream),
        unit: "ms",
        target: atMost(50, " ms"),
      },
    );
  }
  return rows;
}

const SMALL = Buffer.alloc(WIDTH);
const SMALL_DIGEST = sha256(SMALL);

/**
 * The times of requests that are sent by the clock until `work` ends, so that a stall counts for each one that it
 * meets. Every fourth waits for the disk.
 */
async function probing(client: Client, work: Promise<unknown>) {
  const waits: Promise<number>[] = [];
  const probe = async () => {
    if (waits.length % 4 > 0) return timed(() => client.resources());
    const began = performance.now();
    const lease = await client.acquire("emulated", { mode: "on-demand" });
    const ms = performance.now() - began;
    await lease.release();
    return ms;
  };
  waits.push(probe());
  const timer = setInterval(() => waits.push(probe()), PROBE_MS);
  await work.finally(() => clearInterval(timer));
  return Promise.all(waits);
}

/** moto keeps large objects in temporary files. A site's store does not share the service's disk, so they go elsewhere. */
function startEmulator() {
  const { TMPDIR } = process.env;
  const room = existsSync(MEMORY) && statfsSync(MEMORY);
  if (room && room.bavail * room.bsize > 2 ** 30) process.env.TMPDIR = MEMORY;
  return Emulator.start("direct-access").finally(() => {
    if (TMPDIR === undefined) delete process.env.TMPDIR;
    else process.env.TMPDIR = TMPDIR;
  });
}

async function put(url: string, body: Buffer) {
  const [reply] = await once(request(url, { method: "PUT", agent: false }).end(body), "response");
  if (reply.resume().statusCode !== 200) throw new Error(`S3 answered ${reply.statusCode}`);
}
