/** Makes a folder a sweep's, without harm to what the user has in it. */
import { randomBytes } from "node:crypto";
import { existsSync, realpathSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { z } from "zod";
import { codeOf, QrmiError } from "../../core/errors.js";
import { writing } from "../../host/replace.js";
import { CONFIG, MANIFEST, SCRIPTS, SHARDS } from "../array/config.js";
import { readStored, storedText } from "../stored.js";

const MARKER = "sweep.json";
const WRITTEN = [CONFIG, MANIFEST, SHARDS, ...SCRIPTS, "payloads", "results", "state"];

/** A sweep would write over the user's files, or take its own for more payloads and pay for them. */
export function requireRoom(folder: string, input: string): void {
  if (!existsSync(folder)) return;
  const refuse = (cause: string): never => {
    throw new QrmiError("conflict", `${cause}. Name a run folder of its own for the sweep.`);
  };
  const taken = WRITTEN.find((name) => existsSync(join(folder, name)));
  if (taken && !existsSync(join(folder, MARKER))) refuse(`${join(folder, taken)} exists, and is not a sweep's`);
  const [top = ""] = existsSync(input) ? relative(realpathSync(folder), realpathSync(input)).split("/") : [".."];
  if (top === "" || WRITTEN.includes(top)) refuse(`the sweep would write into ${input}, where its payloads are`);
}

/** The sweep's id. Of two that begin at once both get the same, as with two they would pay for everything twice. */
export function claim(folder: string): string {
  const path = join(folder, MARKER);
  writing(path, () => {
    try {
      writeFileSync(path, storedText({ id: randomBytes(6).toString("hex") }), { flag: "wx" });
    } catch (error) {
      if (codeOf(error) !== "EEXIST") throw error;
    }
  });
  return readStored(path, z.object({ id: z.string() }))?.id as string;
}
