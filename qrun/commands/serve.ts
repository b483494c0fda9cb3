import { serve as runService } from "../../src/server/serve.js";
import { interruptible } from "../exit.js";
import { print } from "../terminal/print.js";

interface Options {
  readonly config?: string;
  readonly state?: string;
  readonly listen?: readonly string[];
  readonly embedded?: boolean;
}

export async function serve({ config, state, listen = [], embedded = false }: Options): Promise<void> {
  const onReady = (endpoints: readonly string[], resources: readonly string[]): void => {
    print(`Serving ${resources.join(", ")}; listening on ${endpoints.join(" and ")}`);
    if (!embedded) print(`For clients: export QRMI_ENDPOINT=${endpoints[0]}`);
  };
  await interruptible((stop) =>
    runService({ configFile: config, stateFolder: state, listen, embedded, env: process.env, stop, onReady }),
  );
}
