/** Node marks the descriptors that it inherits close-on-exec, like its own. This tells them apart, as it is loaded. */
const { readdirSync, readFileSync, readlinkSync, constants } = process.getBuiltinModule("node:fs");

function targets(): [number, string][] {
  try {
    return readdirSync("/proc/self/fd").flatMap((name): [number, string][] => {
      try {
        return [[+name, readlinkSync(`/proc/self/fd/${name}`)]];
      } catch {
        // The one that read the folder.
        return [];
      }
    });
  } catch {
    return [];
  }
}

function flagsOf(fd: number): number {
  return Number.parseInt(/^flags:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, "latin1"))?.[1] ?? "0", 8);
}

const open = targets();

/** Before any program has run, Node has only its event loops' objects, and pipes of which it holds both ends. */
function isNodes([fd, target]: [number, string]): boolean {
  if (fd <= 2) return false;
  if (target.startsWith("anon_inode:")) return true;
  const ends = target.startsWith("pipe:") ? open.filter((each) => each[1] === target) : [];
  return (
    ends.length === 2 && ends.every(([end]) => end > 2) && new Set(ends.map(([end]) => flagsOf(end) & 3)).size === 2
  );
}

export const INHERITED: readonly number[] = open.filter((each) => !isNodes(each)).map(([fd]) => fd);

/** Those of the standard three that came blocking, which a use of `process.stdout` changes. */
export const BLOCKING: readonly number[] = INHERITED.filter((fd) => fd <= 2 && !(flagsOf(fd) & constants.O_NONBLOCK));
