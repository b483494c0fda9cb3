/** Creates beside unsquashfs, enroot and those of a tiny image, and the room that ten containers take. */

import { join } from "node:path";
import { busybox } from "../../containers/images.js";
import { tinyRoot } from "../../containers/rig.js";
import { Depot, depotIsMissing, type Store } from "../../containers/store/depot.js";
import type { Running } from "../../support/processes.js";
import { ENROOT_ENV, enrootWorks } from "../enroot.js";
import { outputOf } from "../measure.js";
import { inTurns, isSmoke, median, sized, timed } from "../rounds.js";
import { faster, noMore, type Row, within } from "../row.js";
import { packWithSample, pythonImage } from "../sample-files.js";

const [RUNS, CONTAINERS] = sized([3, 10], [1, 2]);

const timeOf = (ending: Running["done"]) => timed(() => outputOf(ending));

/** The store has the container c0 of the large image. It gets the others in turns with a store of the small one. */
async function repeatRows(store: Store, large: string, small: string, peers: Peers): Promise<Row[]> {
  const { backend, user, depot } = store;
  const other = await depot.store(backend, { user });
  await outputOf(other.qrun("create", "-n", "c0", small));
  const one = await store.used();
  const create = (which: Store, image: string) => () => timeOf(which.qrun("create", "-n", depot.fresh("c"), image));
  const times = await inTurns({ large: create(store, large), small: create(other, small) }, CONTAINERS - 1);
  const repeat = { title: `Repeat create in the ${backend} store`, ours: median(times.large), unit: "ms" } as const;
  return [
    ...peers.map((peer) => ({ ...repeat, ...peer, target: faster(10) })),
    { ...repeat, peerTitle: "The same of a 2 MB image", peer: median(times.small), target: within(1.15) },
    {
      title: `${CONTAINERS} containers on disk in the ${backend} store`,
      ours: (await store.used()) / 1e6,
      peerTitle: "One container",
      peer: one / 1e6,
      unit: "MB",
      target: within(1.1),
    },
  ];
}

type Peers = Pick<Row, "peerTitle" | "peer">[];

export const obstacle = depotIsMissing;

export async function run(): Promise<Row[]> {
  const depot = await Depot.start({ poolSize: sized("4G", "256M"), isOnDisk: !isSmoke });
  try {
    const { rig, ada } = depot;
    const { file, size, sampled } = isSmoke
      ? packWithSample(tinyRoot(join(rig.folder, "root")), join(rig.folder, "large.sqsh"))
      : pythonImage();
    const small = depot.image(busybox());
    const hasEnroot = await enrootWorks(rig, `enroot create ${small}`);

    // Each goes into a new folder, as ext4 is slow to hand out inodes that were just freed.
    const afterSync = async (start: () => Running["done"]) => {
      await ada.sh("sync");
      return timeOf(start());
    };
    const stores = new Map<string, Store>();
    const firstIn = (backend: Store["backend"]) => async () => {
      // Only root reaches zfs-fuse with no stand-in.
      const store = await depot.store(backend, { user: backend === "zfs" ? depot.root : ada });
      stores.set(backend, store);
      return afterSync(() => store.qrun("create", "-n", "c0", file));
    };
    const unpacking = () => ["-quiet", "-no-progress", "-no-xattrs", "-d", depot.fresh("out"), file];
    const enroot = () => ada.run("enroot", ["create", "-n", depot.fresh("c"), file], ENROOT_ENV);
    const times = await inTurns<string, number>(
      {
        unsquashfs: () => afterSync(() => ada.run("unsquashfs", unpacking())),
        dir: firstIn("dir"),
        ...(hasEnroot && { "`enroot create`": () => afterSync(enroot) }),
        overlay: firstIn("overlay"),
      },
      RUNS,
    );
    times.zfs = [await firstIn("zfs")()];
    await ada.sh("sync");

    const peerTitles = ["unsquashfs", ...(hasEnroot ? ["`enroot create`"] : [])];
    const peers = peerTitles.map((peerTitle) => ({ peerTitle, peer: median(times[peerTitle]) }));
    const rows: Row[] = [];
    for (const [backend, store] of stores) {
      const found = await store.sh("c0", "find /sample -type f | wc -l");
      if (+found !== sampled) throw new Error(`the ${backend} store has ${+found} of the sample's ${sampled} files`);
      const first = { title: `First create of ${size} in the ${backend} store`, ours: median(times[backend]) };
      for (const peer of peers) {
        // Only this store does the same work as enroot.
        const target = backend === "dir" && peer.peerTitle !== "unsquashfs" ? noMore("no slower") : undefined;
        rows.push({ ...first, ...peer, unit: "ms", target });
      }
      if (backend !== "dir") rows.push(...(await repeatRows(store, file, small, peers)));
    }
    return rows;
  } finally {
    await depot.stop();
  }
}
