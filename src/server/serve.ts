import { resolve } from "node:path";
import { setFlagsFromString } from "node:v8";
import { embeddedStateFolder, flagSetting, homeFolder } from "../host/settings.js";
import { claimState } from "../store/claim.js";
import type { ServiceOptions } from "./service.js";

export type ServeOptions = Omit<ServiceOptions, "stateFolder" | "cacheFolder" | "claim"> & {
  readonly stateFolder?: string | undefined;
};

/** Claims the state folder, and only then loads the service: the losers of a race to start should cost little. */
export async function serve(options: ServeOptions): Promise<void> {
  // State and spool are for the service's user alone.
  process.umask(0o077);
  // A configured service keeps out of the embedded one's folder, whose `local` would otherwise replace its resources.
  const usual = embeddedStateFolder(options.env) + (options.configFile ? ".serve" : "");
  const stateFolder = resolve(options.stateFolder ?? usual);
  const cacheFolder = options.stateFolder ? stateFolder : homeFolder(options.env);
  const optimisesEarly = flagSetting(options.env, "QRMI_OPTIMISE_EARLY", true);
  const claim = claimState(stateFolder);
  // No sooner: a large payload or result may still be on its way to the spool, under a name that the next service uses.
  process.once("exit", () => claim.release());
  const { runService } = await import("./service.js");
  const onReady: ServeOptions["onReady"] = (...details) => {
    tuneV8(optimisesEarly);
    options.onReady(...details);
  };
  await runService({ ...options, stateFolder, cacheFolder, claim, onReady });
}

/** For when the service's code is loaded: under other flags than its own, V8 takes no compiled code from a cache. */
function tuneV8(optimisesEarly: boolean): void {
  // Left alone, V8 grows its nursery to 32 MB under load, although little here outlives a request.
  setFlagsFromString("--semi-space-growth-factor=1");
  // Most of the code runs once a task, and Node 20 would optimise it only after thousands. Until then a task costs a
  // third more. Later releases lack this flag, and would print an error.
  if (optimisesEarly && process.versions.node.startsWith("20.")) setFlagsFromString("--interrupt-budget=3000");
}
