import fc from "fast-check";
import type { Entry } from "../images.js";

export const file = (name: string, content = name, more = {}): Entry => ({ name, content, ...more });

/** Few names, so that entries meet: they replace, delete, link to and pass through each other. */
export function randomStack() {
  const name = fc.constantFrom("a", "b", "c", "long".repeat(30));
  const path = fc.array(name, { minLength: 1, maxLength: 3 }).map((parts) => parts.join("/"));
  const step = fc.record({
    kind: fc.constantFrom(..."fffffddssllwwo"),
    path,
    other: path,
    prefix: fc.constantFrom("", "./", "/"),
    lead: fc.constantFrom("", "/", "../", "../../../../"),
    pick: fc.nat(1000),
  });
  const layer = fc.array(step, { minLength: 3, maxLength: 12, size: "max" });
  return fc.array(layer, { minLength: 2, maxLength: 5 }).map((layers) => {
    const linkable: string[] = [];
    let count = 0;
    return layers.map((steps) =>
      steps.flatMap(({ kind, path, other, prefix, lead, pick }): Entry[] => {
        // Only folders and symlinks take the bare names, which keeps most stacks valid.
        const [name, leaf] = [prefix + path, `${prefix}${path}${pick % 8 === 0 ? "" : ".f"}`];
        const mtime = 1_600_000_000 + ++count;
        if (kind === "d") return [{ name: `${name}/`, mode: [0o755, 0o700, 0o1777, 0o555][pick % 4] }];
        if (kind === "s") return [{ name: pick % 2 ? name : leaf, symlink: `${lead}${other}.d`, mtime }];
        if (kind === "w") return [{ name: (pick % 2 ? name : leaf).replace(/[^/]+$/, ".wh.$&") }];
        if (kind === "o") return [{ name: `${name}/` }, { name: `${name}/.wh..wh..opq` }];
        const target = linkable.at(-1 - (pick % 2));
        if (kind === "l") return target && target !== `${path}.f` ? [{ name: `${name}.f`, hardlink: target }] : [];
        linkable.push(leaf.slice(prefix.length));
        return [
          file(leaf, `${count};`.repeat(pick % 5 === 0 ? pick * 100 : 1), {
            mode: [0o644, 0o755, 0o400][pick % 3],
            mtime,
          }),
        ];
      }),
    );
  });
}
