/** What the benchmarks on IBM's emulators share: the way there for the peers, and what the vendor has seen. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Emulator } from "../support/emulator.js";
import type { Stage } from "./stage.js";

/** For upstream's qrmi and for qiskit-ibm-runtime. The guard ends a peer that reaches for anything but the emulator. */
export function peerEnv(stage: Stage, emulator: Emulator, url = emulator.url) {
  const guard = join(stage.folder, "guard.so");
  execFileSync("cc", [
    "-shared",
    "-fPIC",
    "-o",
    guard,
    join(import.meta.dirname, "../python/emulators/guard.c"),
    "-ldl",
  ]);
  const { iam_url, key, crn, s3_url } = emulator;
  const s3 = s3_url ? new URL(s3_url) : undefined;
  const [keyId, secret] = emulator.s3_accesstoken?.split(":") ?? [];
  const store = s3 && { S3_ENDPOINT: s3.origin, S3_BUCKET: s3.pathname.slice(1), S3_REGION: "us-east-1" };
  const settings = {
    ...{ ENDPOINT: url, IAM_ENDPOINT: iam_url, IAM_APIKEY: key, SERVICE_CRN: crn },
    ...{ ...store, AWS_ACCESS_KEY_ID: keyId, AWS_SECRET_ACCESS_KEY: secret },
  };
  const named = Object.entries(settings).map(([name, value]) => [
    `emulated_QRMI_IBM_${s3 ? "QS" : "QRS"}_${name}`,
    value,
  ]);
  return {
    ...Object.fromEntries(named),
    emulated_QRMI_JOB_TIMEOUT_SECONDS: "600",
    IAM_URL: iam_url,
    GLOBAL_SEARCH_URL: `${iam_url}/search`,
    GLOBAL_CATALOG_URL: `${iam_url}/catalog`,
    RESOURCE_CONTROLLER_URL: iam_url,
    QISKIT_IBM_URL: `${new URL(url).origin}/experimental/api/v1`,
    QISKIT_IBM_CHANNEL: "ibm_quantum_platform",
    QISKIT_IBM_TOKEN: key,
    QISKIT_IBM_INSTANCE: crn,
    HOME: stage.folder,
    LD_PRELOAD: guard,
    GUARD_PORTS: [url, iam_url, s3_url ?? url].map((each) => `:${new URL(each).port}:`).join(""),
  };
}

/** The requests that the vendor's API has had, by operation, once no more arrive. So the clean-up counts too. */
export async function callsSoFar(emulator: Emulator): Promise<Record<string, number>> {
  for (let before = ""; ; await sleep(150)) {
    const { requests } = await emulator.state();
    if (JSON.stringify(requests) === before) return requests;
    before = JSON.stringify(requests);
  }
}

/** In percent, by the QPU's own clock, from the start of the first of these jobs to the end of the last. */
export function busyShare(jobs: { started_at: string; qpu_seconds: number }[]) {
  const runs = jobs.map((job) => ({ start: Date.parse(job.started_at), ms: job.qpu_seconds * 1000 }));
  const span = Math.max(...runs.map(({ start, ms }) => start + ms)) - Math.min(...runs.map(({ start }) => start));
  return (100 * runs.reduce((sum, { ms }) => sum + ms, 0)) / span;
}
