/**
 * Lays layers over each other in memory. Every name is resolved in this tree, as if it were the root, and never in a
 * file system. So the result's paths pass through real folders only, and none can lead outside.
 */
import { posix } from "node:path";
import { badImage } from "../manifest.js";
import { type Member, quoted } from "./tar-reader.js";

const WHITEOUT = ".wh.";
const OPAQUE = ".wh..wh..opq";
const MAX_SYMLINKS = 255;
const MAX_NAME_BYTES = 255;
const MAX_PATH_BYTES = 4095;

/** One name in the tree. The names of a hard link share their `member`. */
export interface Node {
  member: Member;
  /** The layer that holds the member's data. */
  readonly source: number;
  /** The last layer that named this or anything below it. That layer's own whiteouts spare it. */
  touched: number;
  readonly children: Map<string, Node> | undefined;
}

export function madeUp(name: string, type: Member["type"], fields: Partial<Member> = {}): Member {
  const mode = type === "folder" ? 0o755 : 0o644;
  return { name, type, mode, mtime: 0, target: "", offset: 0, size: 0, stretches: undefined, ...fields };
}

export class Tree {
  readonly root: Node = { member: madeUp("", "folder"), source: 0, touched: 0, children: new Map() };
  #layer = -1;

  /** The next layer, from the bottom. */
  apply(members: readonly Member[]): void {
    this.#layer++;
    for (const member of members) this.#add(member);
  }

  /** Makes a folder unless something has that name, following symlinks. */
  ensureFolder(path: string, mtime: number): void {
    const parts = partsOf(path);
    if (!this.#descend(parts, path)) this.#descend(parts, path, mtime);
  }

  #add(member: Member): void {
    const { name, type, target } = member;
    const parts = partsOf(name);
    if (name.includes("\0") || target.includes("\0") || parts.some((part) => part.length > MAX_NAME_BYTES)) {
      throw badImage(`${quoted(name)} is no possible name for a file.`);
    }
    const last = parts.pop();
    if (last === undefined) {
      if (type !== "folder") throw badImage(`${quoted(name)} would put a ${type} in the place of the root.`);
      this.root.member = member;
    } else if (parts.some((part) => part.startsWith(WHITEOUT))) {
      // These are the private folders of AUFS.
    } else if (last.startsWith(WHITEOUT)) {
      this.#whiteOut(parts, last, name);
    } else {
      if (type === "symlink" && (target === "" || target.length > MAX_PATH_BYTES)) {
        throw badImage(`the symlink ${quoted(name)} has no possible target.`);
      }
      const content = type === "hardlink" ? this.#linked(member) : { member, source: this.#layer };
      const siblings = this.#descend(parts, name, member.mtime)?.children;
      const children = type === "folder" ? (siblings?.get(last)?.children ?? new Map()) : undefined;
      siblings?.set(last, { member: content.member, source: content.source, touched: this.#layer, children });
    }
  }

  #linked({ name, target }: Member): Node {
    const parts = partsOf(target);
    const last = parts.pop() ?? "";
    const node = this.#descend(parts, target)?.children?.get(last);
    if (node && !node.children) return node;
    throw badImage(`${quoted(name)} is a hard link to ${quoted(target)}, which is no file of the image.`);
  }

  #whiteOut(parts: readonly string[], last: string, name: string): void {
    const victim = last.slice(WHITEOUT.length);
    if (["", ".", ".."].includes(victim)) throw badImage(`the whiteout ${quoted(name)} names no file.`);
    const siblings = this.#descend(parts, name)?.children;
    if (siblings) this.#purge(siblings, last === OPAQUE ? [...siblings.keys()] : [victim]);
  }

  #purge(siblings: Map<string, Node>, names: readonly string[]): void {
    for (const name of names) {
      const node = siblings.get(name);
      if (node?.touched !== this.#layer) siblings.delete(name);
      else if (node.children) this.#purge(node.children, [...node.children.keys()]);
    }
  }

  /** What `parts` lead to. Given a time, it makes the folders on the way, in the place of any file that is there. */
  #descend(parts: readonly string[], whole: string, makeAt?: number): Node | undefined {
    const trail: { name: string; node: Node | undefined }[] = [];
    const ahead = parts.toReversed();
    let links = 0;
    for (let name = ahead.pop(); name !== undefined; name = ahead.pop()) {
      if (name === "..") trail.pop();
      if (name === ".." || name === "." || name === "") continue;
      const node = (trail.length > 0 ? trail.at(-1)?.node : this.root)?.children?.get(name);
      if (node?.member.type !== "symlink") {
        trail.push({ name, node });
        continue;
      }
      if (++links > MAX_SYMLINKS) throw badImage(`${quoted(whole)} leads through a loop of symlinks.`);
      if (node.member.target.startsWith("/")) trail.length = 0;
      ahead.push(...node.member.target.split("/").reverse());
    }
    if (makeAt === undefined) return trail.length > 0 ? trail.at(-1)?.node : this.root;

    let [folder, length] = [this.root, 0];
    for (const { name, node } of trail) {
      length += name.length + 1;
      if (name.length > MAX_NAME_BYTES || length > MAX_PATH_BYTES)
        throw badImage(`${quoted(whole)} is too long a path.`);
      const next = node?.children
        ? node
        : { member: madeUp(name, "folder", { mtime: makeAt }), source: 0, touched: 0, children: new Map() };
      next.touched = this.#layer;
      if (next !== node) folder.children?.set(name, next);
      folder = next;
    }
    return folder;
  }
}

function partsOf(name: string): string[] {
  return posix.normalize(`/${name}`).split("/").filter(Boolean);
}
