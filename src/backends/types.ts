import type { ResourceDefinition } from "../core/resource.js";
import type { Backend, BackendContext, BackendType } from "./backend.js";
import { simulatorType } from "./simulator/simulator.js";

/** Every type of resource, by its name in the config file. */
export const BACKEND_TYPES: Readonly<Record<string, BackendType>> = {
  simulator: simulatorType,
};

/** `definition` comes from `parseResources` with this table, so its type exists and its settings fit. */
export function createBackend(definition: ResourceDefinition, context: BackendContext): Backend {
  const type = BACKEND_TYPES[definition.type] as BackendType;
  return type.create(definition, definition.settings as Record<string, unknown>, context);
}
