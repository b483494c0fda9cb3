// Calls the product's functions for a test, a JSON line each, in one process of the rig's ordinary user.
import { mkdirSync } from "node:fs";
import { createInterface } from "node:readline";

const load = (path) => import(`../../../dist/src/containers/${path}.js`);
const { readSettings } = await load("settings");
const modules = [
  "image/import",
  "image/inspect",
  "image/layers/difference",
  "image/open",
  "image/platform",
  "image/reference",
  "store/draft",
  "store/create",
  "store/export",
  "store/load",
  "store/remove",
  "store/stocktaking",
  "venv/pack",
];
const functions = Object.assign({}, ...(await Promise.all(modules.map(load))));
functions.remove = (name, { settings }) => functions.removeContainers([name], settings);

/** Into a plain folder, a layer at a time, as the ZFS store does into its clones. */
functions.applyInTurn = (uri, root, work) =>
  functions.withMerger(functions.parseReference(uri), functions.parsePlatform(), work, async (merger) => {
    mkdirSync(root);
    let before;
    for await (const list of merger.stages()) {
      const after = list();
      await functions.applyDifference(functions.differenceOf(before, after), root, work).catch((error) => {
        throw functions.failedTo("write", error);
      });
      before = after;
    }
  });

for await (const line of createInterface({ input: process.stdin })) {
  const { name, args, env } = JSON.parse(line);
  const notes = [];
  const note = (text) => notes.push(text);
  const work = { settings: readSettings({ ...process.env, ...env }), onProgress: note, onWarning: note };
  const answer = await functions[name](...args, work).then(
    (value) => ({ value }),
    (error) => ({
      error: { code: error.code, message: error.name === "QrmiError" ? error.message : `BUG ${error.stack}` },
    }),
  );
  console.log(JSON.stringify({ ...answer, notes }));
}
