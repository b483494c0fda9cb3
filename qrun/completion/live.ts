/** Names that are looked up as the Tab key is pressed. No service is started for that, and no vendor asked. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../../src/client/client.js";
import { configuredEndpoint } from "../../src/client/locate.js";
import { type Environment, embeddedStateFolder } from "../../src/host/settings.js";
import { findService, isListening, socketPath } from "../../src/protocol/address.js";
import type { Live } from "./kinds.js";

export type Candidate = readonly [word: string, description?: string];

const PATIENCE_SECONDS = 1;
const NEWEST_TASKS = 50;

export interface Context {
  readonly env: Environment;
  /** The line has --embedded. */
  readonly embedded: boolean;
}

const SOURCES: Record<Live, (context: Context) => Promise<Candidate[]>> = {
  qpus: (context) =>
    fromService(context, [["local", "simulator"]], async (client) => {
      const resources = await client.resources();
      const pools = new Set(resources.flatMap(({ pools }) => pools));
      return [
        ...resources.map(({ name, type, state }): Candidate => [name, `${type}, ${state}`]),
        ...[...pools].map((pool): Candidate => [pool, "pool"]),
      ];
    }),
  tasks: (context) =>
    fromService(context, [], async (client) =>
      (await client.tasks(NEWEST_TASKS)).map(({ id, state, resource, source }) => [
        id,
        `${source ? `${source.name}, ` : ""}${state} on ${resource}`,
      ]),
    ),
  containers: async ({ env }) => {
    const { readSettings } = await import("../../src/containers/settings.js");
    const { openCatalogue } = await import("../../src/containers/store/catalogue.js");
    return openCatalogue(readSettings(env))
      .names()
      .map((name) => [name]);
  },
  environments: async ({ env }) =>
    (await import("../../src/containers/edf/load.js")).environmentNames(env).map((name) => [name]),
  runs: async ({ env }) => (await import("../../src/batch/workflow/record.js")).listRuns(env).map(({ id }) => [id]),
};

/** Whatever goes wrong, it gives nothing: the command itself will say why. */
export function lookUp(live: Live, context: Context): Promise<Candidate[]> {
  return SOURCES[live](context).catch(() => []);
}

/** `ifAsleep` is what the embedded service would say. */
async function fromService(
  { env, embedded }: Context,
  ifAsleep: Candidate[],
  ask: (client: Client) => Promise<Candidate[]>,
): Promise<Candidate[]> {
  const endpoint = (!embedded && configuredEndpoint(env)) || (await findService(embeddedStateFolder(env)))?.endpoint;
  if (!endpoint) return ifAsleep;
  const path = socketPath(endpoint);
  if (path && !(await isListening(path))) return [];
  const { Client } = await import("../../src/client/client.js");
  const patienceMs = 1000 * (Number(env.QRMI_CONNECT_SECONDS) || PATIENCE_SECONDS);
  const client = new Client({ endpoint, env, name: "qrun completion" });
  return Promise.race([ask(client), sleep(patienceMs, [], { ref: false })]).finally(() => client.connection.close());
}
