import { serve as runService, type ServeOptions } from "../../src/server/serve.js";
import { interruptible, STOP_SIGNALS } from "../exit.js";
import { print } from "../terminal/print.js";

interface Options {
  readonly config?: string;
  readonly state?: string;
  readonly listen?: readonly string[];
  readonly slurm?: boolean;
  readonly embedded?: boolean;
}

export async function serve({ config, state, listen = [], slurm = false, embedded = false }: Options): Promise<void> {
  // On a terminal, SIGHUP means that it has been closed.
  const reloadsOnHangUp = config !== undefined && !process.stderr.isTTY;
  const onReady: ServeOptions["onReady"] = (endpoints, resources, reload) => {
    if (reloadsOnHangUp) process.on("SIGHUP", reload);
    print(`Serving ${resources.join(", ")}; listening on ${endpoints.join(" and ")}`);
    if (!embedded) print(`For clients: export QRMI_ENDPOINT=${endpoints[0]}`);
  };
  await interruptible(
    (stop) =>
      runService({ configFile: config, stateFolder: state, listen, slurm, embedded, env: process.env, stop, onReady }),
    STOP_SIGNALS.filter((signal) => signal !== "SIGHUP" || !reloadsOnHangUp),
  );
}
