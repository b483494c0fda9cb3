/** Node marks the descriptors that it inherits close-on-exec, like its own. This tells them apart, as it is loaded. */
import { constants, existsSync, readdirSync, readFileSync, readlinkSync } from "node:fs";

const FOLDER = "/proc/self/fd";
const ACCESS_MODE = 3;

function flagsOf(fd: number): number {
  return Number.parseInt(/^flags:\s*(\d+)/m.exec(readFileSync(`${FOLDER}info/${fd}`, "utf8"))?.[1] ?? "0", 8);
}

function survey(): { inherited: readonly number[]; blocking: readonly number[] } {
  // The list has the descriptor that read it, which is closed by now.
  const names = existsSync(FOLDER) ? readdirSync(FOLDER).filter((name) => existsSync(`${FOLDER}/${name}`)) : [];
  const open = names.map((name) => ({ fd: +name, target: readlinkSync(`${FOLDER}/${name}`) }));
  // Before any program has run, Node has only its event loops' objects, and pipes of which it holds both ends.
  const isNodes = (target: string): boolean => {
    if (!target.startsWith("pipe:")) return target.startsWith("anon_inode:");
    const ends = open.filter((each) => each.target === target).map(({ fd }) => fd);
    const [one = 0, other = 0] = ends;
    return ends.length === 2 && one > 2 && other > 2 && ((flagsOf(one) ^ flagsOf(other)) & ACCESS_MODE) !== 0;
  };
  const inherited = open.filter(({ fd, target }) => fd <= 2 || !isNodes(target)).map(({ fd }) => fd);
  return { inherited, blocking: inherited.filter((fd) => fd <= 2 && !(flagsOf(fd) & constants.O_NONBLOCK)) };
}

// The bundle of a quick start has a copy of this module, and only the first to be loaded sees the truth.
const shared = globalThis as { qrmiDescriptors?: ReturnType<typeof survey> };
shared.qrmiDescriptors ??= survey();

export const INHERITED = shared.qrmiDescriptors.inherited;

/** Those of the standard three that came blocking, which a use of `process.stdout` changes. */
export const BLOCKING = shared.qrmiDescriptors.blocking;
