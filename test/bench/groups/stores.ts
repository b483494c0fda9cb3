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
import { scratchDisk } from "../scratch-disk.js";

const [RUNS, CONTAINERS] = sized([3, 10], [1, 2]);
const ENROOT = "`enroot create`";

type Peers = Pick<Row, "peerTitle" | "peer">[];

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

    const check = (who: string, found: number) => {
      if (found !== sampled) throw new Error(`${who} has ${found} of the sample's ${sampled} files`);
    };
    const afterSync = async (start: () => Running["done"]) => {
      if (!isSmoke) await ada.sh("sync");
      return timeOf(start());
    };
    scratchDisk(rig, rig.paths.data);
    const plainCopy = (start: (name: string) => Running["done"]) => async () => {
      const name = depot.fresh("copy");
      const [ms, root] = [await afterSync(() => start(name)), join(rig.paths.data, name)];
      const listing = await depot.asRoot("find", join(root, "sample"), "-type", "f", "-printf", ".");
      check(root, listing.length);
      await depot.asRoot("rm", "-rf", root);
      return ms;
    };
    const quietly = ["-quiet", "-no-progress", "-no-xattrs"];
    const copies = await inTurns<string, number>(
      {
        unsquashfs: plainCopy((name) => ada.run("unsquashfs", [...quietly, "-d", join(rig.paths.data, name), file])),
        dir: plainCopy((name) => rig.qrun(["container", "create", "-n", name, file])),
        ...(hasEnroot && {
          [ENROOT]: plainCopy((name) => ada.run("enroot", ["create", "-n", name, file], ENROOT_ENV)),
        }),
      },
      RUNS,
    );
    const peers = ["unsquashfs", ...(hasEnroot ? [ENROOT] : [])].map((peerTitle) => {
      return { peerTitle, peer: median(copies[peerTitle]) };
    });
    const firstRows = (backend: string, ours: number) =>
      peers.map((peer): Row => {
        // Only this store does the same work as enroot.
        const target = backend === "dir" && peer.peerTitle === ENROOT ? noMore("no slower") : undefined;
        return { title: `First create of ${size} in the ${backend} store`, ours, ...peer, unit: "ms", target };
      });

    const rows = firstRows("dir", median(copies.dir));
    for (const backend of ["overlay", "zfs"] as const) {
      // Only root reaches zfs-fuse with no stand-in.
      const store = await depot.store(backend, { user: backend === "zfs" ? depot.root : ada });
      if (backend === "overlay") scratchDisk(rig, store.path);
      const first = await afterSync(() => store.qrun("create", "-n", "c0", file));
      rows.push(...firstRows(backend, first), ...(await repeatRows(store, file, small, peers)));
      check(`the ${backend} store`, +(await store.sh("c0", "find /sample -type f | wc -l")));
    }
    return rows;
  } finally {
    await depot.stop();
  }
}
