/** A merged tree in the order in which it is written out, and its files' data. */
import { QrmiError } from "../../../core/errors.js";
import { amount, type Work } from "../work.js";
import type { Bytes } from "./bytes.js";
import type { Layer } from "./layer.js";
import type { Member } from "./tar-reader.js";
import type { Node, Tree } from "./tree.js";

const MAX_TIME = 2 ** 32 - 1;

export interface Item {
  /** From the root, with no slash in front. */
  readonly path: string;
  /** Its other names. */
  links: string[] | undefined;
  readonly member: Member;
  readonly source: number;
}

export interface Listing {
  readonly root: Member;
  /** Parents come first. */
  readonly folders: readonly Item[];
  /** In the order of their data in the layers. Devices are left out, as no user can make one. */
  readonly leaves: readonly Item[];
  readonly layers: readonly Layer[];
}

/** With no change of owner, setuid and setgid on a file could only give away its user's rights. */
export const modeOf = ({ type, mode }: Member): number => (type === "folder" ? mode : mode & 0o1777);
export const timeOf = ({ mtime }: Member): number => Math.min(Math.max(mtime, 0), MAX_TIME);

export function listTree({ root }: Tree, layers: readonly Layer[]): Listing {
  const folders: Item[] = [];
  const leaves: Item[] = [];
  // A layer that is listed twice has the same members both times, which are no links to each other.
  const known = layers.map(() => new Map<Member, Item>());
  const visit = (folder: Node, prefix: string): void => {
    for (const [name, node] of folder.children ?? []) {
      const { member, source } = node;
      const item: Item = { path: prefix + name, links: undefined, member, source };
      const first = known[source]?.get(member);
      if (node.children) {
        folders.push(item);
        visit(node, `${item.path}/`);
      } else if (first) {
        first.links ??= [];
        first.links.push(item.path);
      } else if (member.type !== "device") {
        known[source]?.set(member, item);
        leaves.push(item);
      }
    }
  };
  visit(root, "");
  leaves.sort((a, b) => a.source - b.source || a.member.offset - b.member.offset);
  return { root: root.member, folders, leaves, layers };
}

/** Fills `into` with the file's bytes from `position` on. Positions must rise. */
export type ReadData = (into: Buffer, position: number) => Promise<void>;

export async function forEachLeaf(
  { leaves, layers }: Listing,
  { signal, onProgress }: Work,
  use: (item: Item, read: ReadData) => Promise<void>,
): Promise<void> {
  const total = leaves.reduce((sum, { member }) => sum + member.size, 0);
  let [done, shown] = [0, -1];
  let open: { readonly source: number; readonly bytes: ReturnType<Layer["open"]> | undefined } | undefined;
  try {
    for (const item of leaves) {
      signal?.throwIfAborted();
      if (open?.source !== item.source) {
        await open?.bytes?.close();
        open = { source: item.source, bytes: layers[item.source]?.open() };
      }
      const read = open.bytes && dataOf(item.member, open.bytes);
      await use(item, async (into, position) => {
        signal?.throwIfAborted();
        await read?.(into, position);
        done += into.length;
        if (done - shown < 1e6 && shown >= 0) return;
        shown = done;
        onProgress?.(`writing files: ${amount(done, total)}`);
      });
    }
  } finally {
    await open?.bytes?.close();
  }
}

function dataOf({ offset, stretches }: Member, bytes: Bytes): ReadData {
  const exactly: ReadData = async (into, position) => {
    if ((await bytes.read(into, position)) === into.length) return;
    throw new QrmiError("storage_failed", "a layer was changed while it was being read. Try again.");
  };
  if (!stretches) return (into, position) => exactly(into, offset + position);
  let [index, stored] = [0, offset];
  return async (into, position) => {
    into.fill(0);
    const end = position + into.length;
    for (let stretch = stretches[index]; stretch && stretch[0] < end; stretch = stretches[++index]) {
      const [at, length] = stretch;
      const from = Math.max(at, position);
      const to = Math.min(at + length, end);
      if (to > from) await exactly(into.subarray(from - position, to - position), stored + from - at);
      if (at + length > end) break;
      stored += length;
    }
  };
}
