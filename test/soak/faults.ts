/** What goes wrong. The faults of one track take turns, and those of different tracks overlap. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Dice } from "../../src/day/dice.js";
import type { Crowd } from "./crowd.js";
import { until } from "./journal.js";
import type { Shell } from "./programs.js";
import type { Wire } from "./vendor.js";
import { pick, Work } from "./work.js";
import type { World } from "./world.js";

type Track = Record<string, (dice: Dice) => unknown>;

const cut = (): never => {
  throw new Error("cut");
};
const refusal = (status: number, headers = {}) => ({ status, headers, body: Buffer.from("<h1>Not now</h1>") });

/** Each is given the request's way on, and the end of the fault. */
const WIRE_FAULTS = {
  "loses requests": async () => cut(),
  "loses replies": (forward) => forward().then(cut),
  "breaks off replies": async (forward) => {
    const reply = await forward();
    return reply.body.length > 1 ? { ...reply, rest: Promise.resolve() } : cut();
  },
  "answers 503": async () => refusal(503),
  "acts and answers 502": (forward) => forward().then(() => refusal(502)),
  "answers 429": async () => refusal(429, { "retry-after": "0.2" }),
  hangs: (forward, over) => forward().then(() => over.then(cut)),
};

export function restarts({ service }: World): Track {
  const restart = (signal) => async () => {
    await service.stop(signal);
    await service.start();
  };
  return { "the service is killed": restart("SIGKILL"), "the service is stopped": restart("SIGTERM") };
}

function machine(world: World): Track {
  const { disk, service } = world;
  return {
    "the disk is full": async (dice) => {
      const before = service.complaints;
      if (before === 0 || dice.share() < 0.7) service.emptyLog();
      disk.fill();
      // Even if all other clients are waiting, this one meets the full disk.
      await using client = world.connect("the disk's witness");
      const bytes = Buffer.concat([new Work("simulator").payload.bytes, Buffer.alloc(2 ** 21, " ")]);
      const sent = client.submit({ program: "sampler", bytes }, { resource: "simulator" }).catch(() => {});
      await until("the service's word of a full disk", () => service.complaints > before);
      await sleep(dice.around(1000));
      disk.free();
      await sent;
    },
    "a worker is killed": async (dice) => {
      await until("a worker", () => service.workers.length > 0);
      try {
        process.kill(pick(dice, service.workers), "SIGKILL");
      } catch {
        // A cancel or a restart has just ended it.
      }
    },
  };
}

function clients({ switchboard }: World, { users, shells, notebook }: Crowd, isLong: boolean): Track {
  const part = async (ms: number) => {
    switchboard.isOpen = false;
    switchboard.cut();
    await sleep(ms);
    switchboard.isOpen = true;
  };
  const kill = async (shell: Shell, dice: Dice) => {
    await until(`${shell.name} to run`, () => shell.isRunning);
    await sleep(dice.below(400));
    shell.crash();
  };
  return {
    "clients' connections are cut": (dice) => part(dice.below(300)),
    "a TypeScript client dies": (dice) => pick(dice, users).crash(),
    "a qrun is killed": (dice) => kill(shells[0], dice),
    "a qrun hold is killed": (dice) => kill(shells[1], dice),
    ...(isLong && {
      "a Python client is killed": () => notebook.crash(),
      "clients are cut off for longer than their leases last": (dice) => dice.share() < 0.4 && part(dice.around(5000)),
    }),
  };
}

function network(wires: readonly Wire[], isLong: boolean): Track {
  const strike = (wire: Wire, fault) => async (dice: Dice) => {
    let end: () => void;
    const over = new Promise<void>((resolve) => (end = resolve));
    const share = pick(dice, [0.3, 1]);
    const luck = dice.around(1);
    wire.trouble = (forward) => fault(forward, over);
    wire.relay.cutIdleConnections();
    // A long fault is on and off, so that some of a task's requests pass and others do not.
    for (let left = luck * (isLong ? 10 : 3); left > 0; left--) {
      await sleep(80 * share);
      const { trouble } = wire;
      wire.trouble = undefined;
      await sleep(80 * (1 - share));
      wire.trouble = trouble;
    }
    wire.trouble = undefined;
    end();
  };
  const each = (wire: Wire) =>
    Object.entries(WIRE_FAULTS).map(([name, fault]) => [`${wire.name} ${name}`, strike(wire, fault)]);
  return Object.fromEntries(wires.flatMap(each));
}

function vendors(world: World): Track {
  const faults = world.vendors.flatMap(({ name, emulator, isIbm }) => [
    [`${name} fails a job`, () => emulator.fault({ on: "task", do: "fail" })],
    [`${name} is slow with a job`, () => emulator.fault({ on: "task", do: "slow", ms: 700 })],
    ...(isIbm ? [[`${name} voids its tokens`, () => emulator.fault({ on: "any", do: "expired-token" })]] : []),
    ...(name === "qiskit-runtime" ? [[`${name} closes its sessions`, () => emulator.post("expire-sessions")]] : []),
  ]);
  return Object.fromEntries(faults);
}

/** All but the restarts. */
export function tracksOf(world: World, crowd: Crowd, isLong: boolean): Track[] {
  const wires = world.vendors.map(({ wires }) => network(wires, isLong));
  return [machine(world), clients(world, crowd, isLong), vendors(world), ...wires];
}

/**
 * Plays each of a track's faults once, in an order that the seed picks, and again until `endsAt`. Between two, clients
 * get about `gap` tasks done: a service that is stuck stops the run, and one that is slow gets no harder a run.
 */
export async function play(world: World, track: Track, dice: Dice, gap: number, endsAt: number) {
  const { journal } = world;
  do {
    const names = Object.keys(track);
    while (names.length > 0 && (endsAt === 0 || Date.now() < endsAt)) {
      const [name] = names.splice(dice.below(names.length), 1);
      const due = journal.ended + dice.countAround(gap);
      await until("tasks to end", () => journal.ended >= due);
      journal.play(name);
      await track[name](dice);
    }
  } while (Date.now() < endsAt);
}
