import { resolve } from "node:path";
import { z } from "zod";
import { causeOf, QrmiError } from "../../core/errors.js";
import { parseJson } from "../../core/json.js";
import { decodeJson } from "../../core/json-text.js";
import type { ResourceDefinition, Target } from "../../core/resource.js";
import { readInput } from "../../host/files.js";

/** The width that the ideal simulator shows to transpilers. What it can run depends on the qubits in use. */
const IDEAL_QUBITS = 1024;

const qubitList = z.array(z.int().min(0));
const calibrations = z.array(z.looseObject({ name: z.string(), value: z.number().nullable() }));

const CONFIGURATION = z.looseObject({
  backend_name: z.string(),
  n_qubits: z.int().min(1),
  basis_gates: z.array(z.string()),
  gates: z.array(z.looseObject({ name: z.string(), coupling_map: z.array(qubitList).nullish() })),
});

const PROPERTIES = z.looseObject({
  backend_name: z.string(),
  last_update_date: z.string(),
  qubits: z.array(calibrations),
  gates: z.array(z.looseObject({ gate: z.string(), qubits: qubitList, parameters: calibrations })),
});

/** What a simulator stands in for. */
export interface Device {
  readonly target: Target;
  readonly qubits: number;
  readonly calibratedAt: string | null;
  /** False for the ideal simulator, which takes any circuit. */
  readonly restricted: boolean;
}

export interface DeviceFiles {
  readonly configuration?: string | undefined;
  readonly properties?: string | undefined;
}

export function loadDevice({ name, folder }: Pick<ResourceDefinition, "name" | "folder">, files: DeviceFiles): Device {
  const fail = (message: string): QrmiError => new QrmiError("invalid_config", message);
  const read = <T>(key: keyof DeviceFiles, schema: z.ZodType<T>): T => {
    const path = resolve(folder, files[key] as string);
    try {
      return schema.parse(parseJson(decodeJson(readInput(path), path), path));
    } catch (error) {
      if (!(error instanceof z.ZodError)) throw fail(causeOf(error));
      const [issue] = error.issues;
      throw fail(`${path} is not a device's ${key}: ${issue?.path.join(".") || "top level"}: ${issue?.message}.`);
    }
  };

  if (files.configuration === undefined) {
    if (files.properties !== undefined) throw fail("properties= needs the device's configuration= as well.");
    return idealDevice(name);
  }
  const configuration = read("configuration", CONFIGURATION);
  const properties = files.properties === undefined ? null : read("properties", PROPERTIES);
  if (properties && properties.qubits.length !== configuration.n_qubits) {
    throw fail(
      `the configuration has ${configuration.n_qubits} qubits (${configuration.backend_name}), ` +
        `but the properties have ${properties.qubits.length} (${properties.backend_name}).`,
    );
  }
  return {
    target: { configuration, properties },
    qubits: configuration.n_qubits,
    calibratedAt: properties?.last_update_date ?? null,
    restricted: true,
  };
}

function idealDevice(name: string): Device {
  const configuration = {
    backend_name: name,
    n_qubits: IDEAL_QUBITS,
    simulator: true,
    basis_gates: "id x y z h s sdg t tdg sx sxdg p r rx ry rz u cx cy cz cp swap ecr rxx ryy rzz rzx ccx cswap".split(
      " ",
    ),
    supported_instructions: ["measure", "reset", "delay", "if_else", "for_loop", "while_loop", "switch_case"],
    gates: [],
    coupling_map: null,
  };
  return { target: { configuration, properties: null }, qubits: IDEAL_QUBITS, calibratedAt: null, restricted: false };
}
