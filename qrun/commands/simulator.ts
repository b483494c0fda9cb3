import type { InstallContext } from "../../src/backends/simulator/pip.js";
import { SHARED } from "../../src/backends/simulator/python.js";
import { type Destination, downloadWheels, installSimulator } from "../../src/backends/simulator/wheels.js";
import { homeFolder } from "../../src/host/settings.js";
import { interruptible } from "../exit.js";
import { notice, print } from "../terminal/print.js";

const installing = (signal: AbortSignal): InstallContext => ({ env: process.env, signal, report: notice });

export async function download(folder: string, destination: Destination): Promise<void> {
  const what = await interruptible((signal) => downloadWheels(folder, destination, installing(signal)));
  print(`${folder} has the simulator for ${what}. Where it is needed, run: qrun simulator install --from ${folder}`);
}

interface InstallOptions {
  readonly from?: string;
  readonly shared?: boolean;
  readonly python: string;
}

export async function install({ from, shared, python }: InstallOptions): Promise<void> {
  if (shared) process.umask(0o022);
  const folder = shared ? SHARED.cacheFolder : homeFolder(process.env);
  const made = await interruptible((signal) => installSimulator(folder, { python, wheels: from }, installing(signal)));
  print(`The simulator is ready, in ${made}`);
}
