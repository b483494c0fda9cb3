/** The same Python and NumPy in a bundle and on the bare host, and a bundle's making and whole run beside enroot's. */

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { containersAreMissing, Rig } from "../../containers/rig.js";
import { PYTHON } from "../../support/processes.js";
import { ENROOT_ENV, enrootWorks } from "../enroot.js";
import { outputOf } from "../measure.js";
import { inTurns, median, sized, timed } from "../rounds.js";
import { noMore, type Row, within } from "../row.js";
import { COMPRESSION, pythonImage } from "../sample-files.js";
import { OWN_MOUNTS, scratchDisk } from "../scratch-disk.js";

const [ROUNDS, BEST, WHOLE_RUNS] = sized([7, 3, 3], [1, 1, 1]);
const REPEATS = sized("2", "0");
const ENV = { OPENBLAS_NUM_THREADS: "1", ENROOT_SQUASH_OPTIONS: COMPRESSION };
const PASSED = ["OPENBLAS_NUM_THREADS", "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"].flatMap((name) => ["-e", name]);

/** A neighbour on the machine only ever slows a run down. */
const fastest = (times: number[]) =>
  times
    .toSorted((a, b) => a - b)
    .slice(0, BEST)
    .reduce((a, b) => a + b) / BEST;

export const obstacle = containersAreMissing;

export async function run(): Promise<Row[]> {
  const rig = await Rig.start(OWN_MOUNTS);
  try {
    const { file, size } = pythonImage();
    rig.write({ "work.py": readFileSync(join(import.meta.dirname, "..", "numpy_work.py")) });
    const temp = scratchDisk(rig, rig.paths.temp);
    const tiny = rig.image("tiny.sqsh", { "etc/fstab": "", "etc/environment": "" });
    const hasEnroot = await enrootWorks(rig, `enroot bundle ${tiny} && ./tiny.run true`);

    /** Seconds: those that it prints, if it is work.py, and those that it takes. */
    const runOf = async ([program, ...args]: string[], env = {}) => {
      let printed = "";
      const ms = await timed(async () => {
        printed = await outputOf(rig.user.run(program, args, { ...ENV, ...env }));
      });
      if (args.at(-1) === REPEATS && !(+printed > 0)) throw new Error(`${program} printed "${printed}"`);
      return { work: +printed, whole: ms / 1000 };
    };
    const made = await runOf(["qrun", "container", "bundle", "--target", join(temp, "kept"), "-o", "ours.run", file]);
    // Ours always checks itself, and enroot's only with this flag.
    const bundling = ["enroot", "bundle", "--checksum", "-o", "enroot.run", file];
    const madeByEnroot = hasEnroot ? await runOf(bundling, ENROOT_ENV) : undefined;

    const inBundle =
      (...bundle: string[]) =>
      () =>
        runOf([...bundle, ...PASSED, "python", "/work.py", REPEATS]);
    const onHost = () => runOf([PYTHON, "work.py", REPEATS]);
    await runOf(["./ours.run", "--extract"]);
    await rig.user.sh(`sync -f ${temp}`);
    const kept = await inTurns({ host: onHost, bundled: inBundle("./ours.run", "--keep"), again: onHost }, ROUNDS);
    const [bundled, host, again] = [kept.bundled, kept.host, kept.again].map((runs) =>
      fastest(runs.map(({ work }) => work)),
    );
    const wholeRuns = await inTurns<string, { whole: number }>(
      { ours: inBundle("./ours.run"), ...(hasEnroot && { enroot: inBundle("./enroot.run") }) },
      WHOLE_RUNS,
    );
    const wholeOf = (runs: { whole: number }[]) => median(runs.map(({ whole }) => whole));

    const beside = { peerTitle: "The bare host", peer: host, unit: "s" } as const;
    const whole = { title: `Whole run of a bundle of ${size}`, ours: wholeOf(wholeRuns.ours), unit: "s" } as const;
    const target = { ...within(1.02 + Math.abs(again / host - 1)), text: "2% beyond noise" };
    const rows: Row[] = [
      { title: "NumPy in a bundle", ours: bundled, ...beside, target },
      { title: "The noise: NumPy on the bare host once more", ours: again, ...beside },
      { ...beside, ...whole, peer: wholeOf(kept.host) },
    ];
    if (!madeByEnroot) return rows;
    const making = { title: `Making a bundle of ${size}`, ours: made.whole, unit: "s" } as const;
    return [
      ...rows,
      { ...whole, peerTitle: "enroot's bundle", peer: wholeOf(wholeRuns.enroot), target: noMore("no slower") },
      { ...making, peerTitle: "`enroot bundle`", peer: madeByEnroot.whole, target: noMore("no slower") },
    ];
  } finally {
    await rig.stop();
  }
}
