/** `qrun xfer manifest shard` on a million objects, beside the plain way in Python. */
import { createHash } from "node:crypto";
import { appendFileSync, mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { isolatedEnv, PYTHON, QRUN, Running } from "../../support/processes.js";
import { measure } from "../measure.js";
import { sized } from "../rounds.js";
import { atMost, type Row, within } from "../row.js";

const [OBJECTS, LUMPY_OBJECTS, SHARDS] = sized([1_000_000, 100_000, 512], [2000, 1600, 8]);
const peerTitle = "Largest first, in Python";

/** Each gives an object's bytes from its place, and a number that is drawn evenly from 0 to 1. */
const SIZES = {
  uneven: (_: number, drawn: number) => 2 ** (34 * drawn ** 2),
  // With two or three to a shard, there are no small objects that could fill the gaps.
  lumpy: (at: number, drawn: number) => (at % 80 === 0 ? 1e12 * (1 + drawn) : 1e5 * drawn),
};

/**
 * No sharding has a largest shard below this. Of the n largest objects, the r = n mod SHARDS shards that have the most
 * get ceil(n / SHARDS) each on average, and at best those are the smallest of the n.
 */
function floorOf(sizes: Float64Array) {
  const sums = [0];
  for (const size of sizes.sort().reverse()) sums.push(sums[sums.length - 1] + size);
  let floor = sums[sizes.length] / SHARDS;
  for (let n = 1; n <= sizes.length; n++) {
    const r = n % SHARDS || SHARDS;
    floor = Math.max(floor, (sums[n] - sums[n - r * Math.ceil(n / SHARDS)]) / r);
  }
  return floor;
}

function writeManifest(folder: string, kind: keyof typeof SIZES, objects: number) {
  const path = join(folder, `${kind}-${objects}.jsonl`);
  const fixed = { schema: "xfer.manifest.v1", source: "old:archive/2026", dest: "new:archive/2026" };
  const sizes = new Float64Array(objects);
  let text = "";
  for (let at = 0; at < objects; at++) {
    const md5 = createHash("md5").update(String(at)).digest("hex");
    const size = Math.floor(SIZES[kind](at, Number.parseInt(md5.slice(0, 12), 16) / 2 ** 48));
    const key = `study-${at % 97}/run-${at % 1009}/result-${at}.json`;
    text += `${JSON.stringify({ ...fixed, path: key, size, mtime: "2026-01-01T00:00:00.000Z", md5 })}\n`;
    sizes[at] = size;
    if (text.length < 1 << 22 && at < objects - 1) continue;
    appendFileSync(path, text);
    text = "";
  }
  return { path, objects, floor: floorOf(sizes) };
}

/** From the shards themselves, and not from what the program says of them. */
function largestShard(folder: string, objects: number) {
  const shards = readdirSync(folder)
    .filter((name) => name.endsWith(".jsonl"))
    .map((name) => [...readFileSync(join(folder, name), "utf8").matchAll(/"size":(\d+)/g)].map(([, size]) => +size));
  if (shards.length !== SHARDS || shards.reduce((sum, sizes) => sum + sizes.length, 0) !== objects)
    throw new Error("the shards do not have every object once");
  return Math.max(...shards.map((sizes) => sizes.reduce((sum, size) => sum + size, 0)));
}

export async function run(): Promise<Row[]> {
  const folder = mkdtempSync(join(tmpdir(), "qrmi-bench-"));
  const out = join(folder, "shards");
  const commands = {
    ours: (path: string) => [
      ...[process.execPath, QRUN, "xfer", "manifest", "shard"],
      ...[`--in=${path}`, `--outdir=${out}`, `--num-shards=${SHARDS}`],
    ],
    peer: (path: string) => [PYTHON, join(import.meta.dirname, "..", "plain_shard.py"), path, out, String(SHARDS)],
  };
  const shard = async (who: keyof typeof commands, { path, objects, floor }: ReturnType<typeof writeManifest>) => {
    rmSync(out, { recursive: true, force: true });
    const [program, ...args] = commands[who](path);
    const cost = await measure(new Running(program, args, folder, isolatedEnv(folder)));
    return { ...cost, percent: (100 * largestShard(out, objects)) / floor };
  };

  try {
    const [uneven, fourfold] = [OBJECTS, 4 * OBJECTS].map((objects) => writeManifest(folder, "uneven", objects));
    const lumpy = writeManifest(folder, "lumpy", LUMPY_OBJECTS);
    // The two long cases run once, between two of the case that they are compared with.
    const before = await shard("ours", uneven);
    const [peer, large] = [await shard("peer", uneven), await shard("ours", fourfold)];
    const after = await shard("ours", uneven);
    const [seconds, mb] = [(before.seconds + after.seconds) / 2, Math.max(before.mb, after.mb)];
    const balanceOf = (objects: string, ours: number, peer: number): Row => {
      return { title: `Largest shard, ${objects}`, ours, peerTitle, peer, unit: "%", target: atMost(101, "%") };
    };
    return [
      { title: `A million objects into ${SHARDS} shards`, ours: seconds, peerTitle, peer: peer.seconds, unit: "s" },
      {
        title: "Peak memory in sharding a million objects",
        ours: mb,
        peerTitle,
        peer: peer.mb,
        unit: "MB",
        target: atMost(300, " MB"),
      },
      {
        title: `Four million objects into ${SHARDS} shards`,
        ours: large.seconds,
        peerTitle: "Four times one million",
        peer: 4 * seconds,
        unit: "s",
        target: within(1.1),
      },
      { title: "Peak memory in sharding four million", ours: large.mb, peerTitle: "One million", peer: mb, unit: "MB" },
      balanceOf("of objects from 1 B to 17 GB", before.percent, peer.percent),
      balanceOf(
        "where 1,250 objects have 1 to 2 TB",
        (await shard("ours", lumpy)).percent,
        (await shard("peer", lumpy)).percent,
      ),
    ];
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
