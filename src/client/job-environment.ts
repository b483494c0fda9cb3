import type { ResourceInfo } from "../protocol/replies.js";

/** What programs written for qiskit-community/qrmi call our types. */
const UPSTREAM_TYPES: Readonly<Record<string, string>> = {
  "direct-access-api": "ibm-quantum-system",
  "qiskit-runtime-service-ibmcloud": "ibm-quantum-compute-service",
};

/** The variables through which a job's programs find its QPUs. `resources` are in the order asked. */
export function jobEnvironment(
  endpoint: string,
  token: string,
  resources: readonly Pick<ResourceInfo, "name" | "type">[],
): Record<string, string> {
  const names = resources.map(({ name }) => name);
  const types = resources.map(({ type }) => UPSTREAM_TYPES[type] ?? type).join(",");
  return {
    QRMI_ENDPOINT: endpoint,
    QRMI_LEASE: token,
    SLURM_QPU_COUNT: String(names.length),
    SLURM_QPU_NAMES: names.join(":"),
    // The two spellings that programs written for qiskit-community/qrmi read.
    QRMI_JOB_QPU_RESOURCES: names.join(","),
    QRMI_JOB_QPU_TYPES: types,
    SLURM_JOB_QPU_RESOURCES: names.join(","),
    SLURM_JOB_QPU_TYPES: types,
  };
}
