/** The services on which a transcript is recorded, and later played again. */
import { copyFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { encode } from "../../src/host/munge.js";
import { SlurmSite } from "../slurm/site.js";
import { Emulator } from "../support/emulator.js";
import { isolatedEnv, QRUN, Running } from "../support/processes.js";
import { undump } from "./dump.js";
import { marksFor, RELEASED, unpack } from "./fixtures.js";
import { ROUTING_ID, Wire } from "./transcript.js";

export const qrun = (folder: string, args: string[], env = {}) =>
  new Running(process.execPath, [QRUN, ...args], folder, { ...isolatedEnv(folder), ...env });

async function serve(folder: string, args: string[], marks = {}) {
  const service = qrun(folder, ["serve", ...args]);
  const [, endpoint] = await service.printed(/listening on (\S+)\n/);
  const wire = new Wire(endpoint, marks);
  const stop = async () => {
    wire[Symbol.dispose]();
    await service.kill("SIGTERM");
  };
  return { wire, endpoint, service, folder, [Symbol.asyncDispose]: stop };
}

export const siteStage = (folder: string) =>
  serve(folder, ["--config", "qpu.conf", "--state", "state", "--listen", `ipc://${folder}/socket`]);

/** Makes a release's config and state folder in `folder`. */
export function unpackState(release: string, folder: string) {
  const state = join(folder, "state");
  unpack(join(RELEASED, release, "state"), state, {});
  undump(readFileSync(join(state, "state.sql"), "utf8"), join(state, "state.db"));
  rmSync(join(state, "state.sql"));
  copyFileSync(join(RELEASED, release, "qpu.conf"), join(folder, "qpu.conf"));
}

export async function embeddedStage(folder: string) {
  const emulator = await Emulator.start("qiskit-runtime");
  const marks = { URL: emulator.url, IAM_URL: emulator.iam_url, CRN: emulator.crn };
  const stage = await serve(folder, ["--embedded"], marks);
  const stop = () => Promise.all([stage[Symbol.asyncDispose](), emulator.stop()]);
  return { ...stage, [Symbol.asyncDispose]: async () => void (await stop()) };
}

/** A real cluster, on which a job of root's has the licence of `sim`. */
export async function slurmStage() {
  const site = await SlurmSite.start({ config: "name=sim type=simulator", nodes: 1 });
  try {
    const { job } = await site.hold(site.as("root"), "--qpu=sim");
    const [, key] = /^tcp:\/\/(\w+)@/.exec(site.endpoint);
    const credential = await encode(site.cluster.munge.socket, `qrmi:1:${key}:${ROUTING_ID}`);
    const wire = new Wire(site.socket, { JOB: job, CREDENTIAL: credential });
    const stop = async () => {
      wire[Symbol.dispose]();
      await site.stop();
    };
    return { wire, site, folder: site.cluster.folder, [Symbol.asyncDispose]: stop };
  } catch (error) {
    await site.stop();
    throw error;
  }
}

/** Makes a release's other folders in `folder`, and gives what runs qrun there, on a Slurm that has forgotten their jobs. */
export function unpackFolders(release: string, folder: string) {
  unpack(join(RELEASED, release, "folders"), folder, marksFor(folder));
  mkdirSync(join(folder, "bin"));
  for (const name of ["squeue", "sacct"]) writeFileSync(join(folder, "bin", name), "#!/bin/sh\n", { mode: 0o700 });
  return (args: string[]) => qrun(folder, args, { PATH: `${folder}/bin:${process.env.PATH}` }).done;
}
