/** What an environment asks of the runtime. */
import type { Environment } from "../../host/settings.js";
import type { Root, StartRequest, Variables } from "../start/request.js";
import { type Definition, needsImageVariables, resolveDefinition } from "./definition.js";

/** Unlike with enroot, the caller's variables go in, and no profile is read that could undo the file's. */
export async function environmentRequest(
  definition: Definition,
  root: Root,
  image: () => Promise<Variables>,
  host: Environment,
): Promise<Omit<StartRequest, "command">> {
  const imageVariables = needsImageVariables(definition) ? await image() : {};
  const { workdir, mounts, env, annotations } = resolveDefinition(definition, host, imageVariables);
  return {
    root,
    inherited: host,
    env: Object.fromEntries(Object.entries(env).map(([name, value]) => [name, value || undefined])),
    mounts,
    workdir,
    annotations,
    entrypoint: definition.entrypoint,
    writable: definition.writable,
    login: false,
  };
}
