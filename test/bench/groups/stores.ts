/** A repeat create beside unsquashfs and beside that of a tiny image, and the room that ten containers take. */

import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { busybox } from "../../containers/images.js";
import { Depot, depotIsMissing, type Store } from "../../containers/store/depot.js";
import type { Running } from "../../support/processes.js";
import { median } from "../rounds.js";
import { faster, type Row, within } from "../row.js";
import { sampleFiles } from "../sample-files.js";

const [PEER_RUNS, CONTAINERS] = [5, 10];

async function timed(ending: Running["done"]) {
  const began = performance.now();
  const { code, stderr } = await ending;
  if (code !== 0) throw new Error(stderr);
  return performance.now() - began;
}

function buildImage(file: string) {
  const { lists, bytes, files } = sampleFiles();
  const packing = `mksquashfs - "$0" -tar -quiet -no-progress -all-root -root-mode 755 -comp zstd -Xcompression-level 3`;
  execFileSync("sh", ["-c", `tar -c --null -T - | ${packing}`, file], {
    input: lists.flat().join("\0"),
    stdio: "pipe",
  });
  return `${(bytes / 1e9).toFixed(1)} GB in ${files} files`;
}

async function rowsOf(
  store: Store,
  small: Store,
  images: string[],
  unsquashfs: Omit<Row, "title" | "ours">,
): Promise<Row[]> {
  const create = (which: Store, image: string, index: number) => timed(which.qrun("create", "-n", `c${index}`, image));
  const first = await create(store, images[0], 0);
  await create(small, images[1], 0);
  const one = await store.used();
  const [large, tiny]: number[][] = [[], []];
  for (let index = 1; index < CONTAINERS; index++) {
    large.push(await create(store, images[0], index));
    tiny.push(await create(small, images[1], index));
  }
  const [repeat, ten, kind] = [median(large), await store.used(), store.backend];
  return [
    { title: `${kind}: first create`, ours: first, ...unsquashfs },
    {
      title: `${kind}: repeat create`,
      ours: repeat,
      ...unsquashfs,
      target: faster(10),
    },
    {
      title: `${kind}: repeat create`,
      ours: repeat,
      peerTitle: "the same of a 2 MB image",
      peer: median(tiny),
      unit: "ms",
      target: within(1.15),
    },
    {
      title: `${kind}: ${CONTAINERS} containers on disk`,
      ours: ten / 1e6,
      peerTitle: "one",
      peer: one / 1e6,
      unit: "MB",
      target: within(1.1),
    },
  ];
}

export const obstacle = depotIsMissing;

export async function run(): Promise<Row[]> {
  const depot = await Depot.start({ poolSize: "4G", isOnDisk: true });
  try {
    const images = [join(depot.rig.folder, "large.sqsh"), depot.image(busybox())];
    const peerTitle = `unsquashfs of ${buildImage(images[0])}`;
    const times: number[] = [];
    for (let run = 0; run < PEER_RUNS; run++) {
      // Into a new folder each time, as ext4 is slow to hand out inodes that were just freed.
      await depot.ada.sh("sync");
      times.push(
        await timed(
          depot.ada.run("unsquashfs", ["-quiet", "-no-progress", "-no-xattrs", "-d", `out${run}`, images[0]]),
        ),
      );
    }
    await depot.ada.sh("sync");
    const rows: Row[] = [];
    for (const backend of ["overlay", "zfs"] as const) {
      // Only root reaches zfs-fuse with no stand-in.
      const user = backend === "zfs" ? depot.root : depot.ada;
      const [store, small] = [await depot.store(backend, { user }), await depot.store(backend, { user })];
      rows.push(...(await rowsOf(store, small, images, { peerTitle, peer: median(times), unit: "ms" })));
    }
    return rows;
  } finally {
    await depot.stop();
  }
}
