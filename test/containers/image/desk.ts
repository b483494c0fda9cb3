import { createHash } from "node:crypto";
import { lstatSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect } from "vitest";
import { buildImage, type Recipe, writeLayout } from "../images.js";
import { Rig } from "../rig.js";
import { startDriver } from "./start-driver.js";

/** A driver of an ordinary user, in a rig of its own. */
export function useDesk() {
  let driver: ReturnType<typeof startDriver>;
  let count = 0;
  const desk = {
    rig: undefined as unknown as Rig,
    /** The last call's progress and warnings. */
    notes: [] as string[],
    fresh: (stem = "x") => `${stem}${++count}`,
    call: (name: string, args: unknown[], env: NodeJS.ProcessEnv = {}) =>
      driver(name, args, env, (notes) => {
        desk.notes = notes;
      }),
    layout: (recipe: Recipe) => writeLayout(join(desk.rig.folder, desk.fresh("layout")), buildImage(recipe)),
    /** Gives the container's folder. */
    async load(uri: string, env: NodeJS.ProcessEnv = {}, options = {}) {
      return join(desk.rig.paths.data, await desk.call("loadImage", [uri, { name: desk.fresh(), ...options }], env));
    },
    /** The same by way of a squashfs file. */
    async importAndCreate(uri: string, env: NodeJS.ProcessEnv = {}) {
      const file = await desk.call("importImage", [uri, { output: `${desk.fresh()}.sqsh` }], env);
      return join(desk.rig.paths.data, await desk.call("createContainer", [file, {}]));
    },
    /** The message of an import that must fail and leave nothing. */
    async refusal(uri: string, env: NodeJS.ProcessEnv = {}, options = {}) {
      const before = readdirSync(desk.rig.home);
      const error = await desk.call("importImage", [uri, options], env).then(
        () => new Error("BUG: it was imported"),
        (error) => error,
      );
      expect(error.message).not.toMatch(/^BUG/);
      expect(readdirSync(desk.rig.home)).toEqual(before);
      expect(readdirSync(desk.rig.paths.temp)).toEqual([]);
      return error.message as string;
    },
    /** Puts a script in front of the PATH. Gives the variable for that. */
    standIn(name: string, script: string) {
      const folder = desk.rig.write({ [name]: `#!/bin/sh\n${script}\n` }, join(desk.rig.folder, desk.fresh("bin")));
      return { PATH: `${folder}:${desk.rig.user.env.PATH}` };
    },
  };
  beforeAll(async () => {
    desk.rig = await Rig.start();
    for (const name of ["SSL_CERT_FILE", "SSL_CERT_DIR", "SOURCE_DATE_EPOCH"]) delete desk.rig.user.env[name];
    driver = startDriver(desk.rig.user);
  });
  afterAll(() => desk.rig.stop());
  return desk;
}

const OURS = /^(\.qrmi|etc\/(rc|environment|fstab))$/;

/** Each path's type, mode and content, and for a hard link its first name. It leaves out what import adds. */
export function treeOf(root: string, { times = false } = {}) {
  const tree: Record<string, string> = {};
  const inodes = new Map<number, string>();
  const visit = (folder: string) => {
    const at = (path: string) => Buffer.concat([Buffer.from(`${root}/`), Buffer.from(path, "latin1")]);
    for (const name of readdirSync(at(folder), "latin1").sort()) {
      const path = folder + name;
      if (OURS.test(path)) continue;
      const stats = lstatSync(at(path));
      const mode = (stats.mode & 0o7777).toString(8);
      if (stats.isDirectory()) {
        tree[`${path}/`] = mode;
        visit(`${path}/`);
        continue;
      }
      const bytes = stats.isFile() ? readFileSync(at(path)) : Buffer.from("(fifo)");
      const content = bytes.length > 60 ? createHash("md5").update(bytes).digest("hex") : bytes.toString();
      const what = stats.isSymbolicLink() ? `-> ${readlinkSync(at(path), "latin1")}` : `${mode} ${content}`;
      tree[path] = inodes.has(stats.ino) ? `= ${inodes.get(stats.ino)}` : what + (times ? ` @${stats.mtimeMs}` : "");
      if (!inodes.has(stats.ino)) inodes.set(stats.ino, path);
    }
  };
  visit("");
  if (!Object.keys(tree).some((path) => /^etc\/./.test(path))) delete tree["etc/"];
  return tree;
}
