import { QrmiError } from "../../src/core/errors.js";
import type { HttpAddress } from "../../src/server/monitor/http.js";
import { serve as runService, type ServeOptions } from "../../src/server/serve.js";
import { UnusableState } from "../../src/store/unusable.js";
import { EXIT, STOP_SIGNALS } from "../exit.js";
import { notice, print } from "../terminal/print.js";

/** Within the 90 s that systemd allows. */
const MAX_STOP_MS = 60_000;

interface Options {
  readonly config?: string;
  readonly state?: string;
  readonly listen?: readonly string[];
  readonly slurm?: boolean;
  readonly http?: HttpAddress;
  readonly httpNames?: boolean;
  readonly embedded?: boolean;
}

export async function serve(options: Options): Promise<void> {
  const { config, state, listen = [], slurm = false, http, httpNames = false, embedded = false } = options;
  if (httpNames && !http) throw new QrmiError("invalid_input", "--http-names needs --http, such as --http 9830.");
  // On a terminal, SIGHUP means that it has been closed.
  const reloadsOnHangUp = config !== undefined && !process.stderr.isTTY;
  const onReady: ServeOptions["onReady"] = (endpoints, resources, reload, page) => {
    if (reloadsOnHangUp) process.on("SIGHUP", reload);
    print(`Serving ${resources.join(", ")}; listening on ${endpoints.join(" and ")}`);
    if (page) print(`Status page: ${page}`);
    if (!embedded) print(`For clients: export QRMI_ENDPOINT=${endpoints[0]}`);
  };
  // The handlers stay, so that a second signal does not cut the stop short.
  const stop = new AbortController();
  for (const signal of STOP_SIGNALS)
    if (signal !== "SIGHUP" || !reloadsOnHangUp) process.on(signal, () => stop.abort());
  stop.signal.addEventListener("abort", boundStop);
  await runService({
    configFile: config,
    stateFolder: state,
    listen,
    slurm,
    http: http && { address: http, showsNames: httpNames },
    embedded,
    env: process.env,
    stop: stop.signal,
    onReady,
  })
    .catch(reportUnusableState)
    .finally(boundStop);
}

/** Its own exit code tells a supervisor not to start the service again, perhaps just as an admin moves the folder. */
function reportUnusableState(error: unknown): void {
  if (!(error instanceof UnusableState)) throw error;
  notice(error.message);
  process.exitCode = EXIT.unusableState;
}

/** A disk or a program that hangs must not keep the service for ever. What it has answered outlives a kill too. */
function boundStop(): void {
  const giveUp = (): void => {
    const msg = `not stopped after ${MAX_STOP_MS / 1000} s, so it kills itself; look for a disk or a program that hangs`;
    process.stderr.write(`${JSON.stringify({ level: "error", time: new Date().toISOString(), msg })}\n`);
    // An exit would wait for the threads that are in a system call.
    process.kill(process.pid, "SIGKILL");
  };
  setTimeout(giveUp, MAX_STOP_MS).unref();
}
