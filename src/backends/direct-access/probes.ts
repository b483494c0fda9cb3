/** What `qrun admin check --connect` tries beyond what IBM's two services share. */
import { randomUUID } from "node:crypto";
import type { Transport } from "../../http/transport.js";
import type { Bucket } from "../../s3/bucket.js";
import type { Probe } from "../backend.js";
import type { Jobs } from "./jobs.js";
import type { Settings } from "./settings.js";

export async function probeLanes(jobs: Jobs, ours: number): Promise<string | Omit<Probe, "what">> {
  const theirs = await jobs.lanes();
  if (theirs === undefined) return { outcome: "skipped", detail: "IBM does not say how many it has." };
  if (theirs === ours) return `IBM gives ${theirs}, as configured.`;
  const effect = ours > theirs ? "so tasks will wait at IBM" : "so some go unused";
  return {
    outcome: "warning",
    detail: `IBM gives ${theirs} and the config has ${ours}, ${effect}. Set lanes=${theirs}.`,
  };
}

/** It goes through pre-signed URLs too, as IBM will. */
export async function probeBucket(bucket: Bucket, transport: Transport, settings: Settings): Promise<string> {
  const name = `probe_${randomUUID()}.json`;
  await bucket.put(name, Buffer.from("{}"));
  try {
    const { status } = await transport.send({
      method: "PUT",
      url: await bucket.presign("PUT", name, "own"),
      headers: {},
      body: "[]",
    });
    if (status >= 300)
      throw new Error(
        `the store refused a pre-signed URL (HTTP ${status}). Check s3_region= and this machine's clock.`,
      );
    if (String(await bucket.get(name)) !== "[]") throw new Error("the store did not give back what was written.");
  } finally {
    await bucket.delete(name);
  }
  // Without the right to list the bucket, S3 answers 403 for an object that is not there yet.
  await bucket.get(name).catch(() => {
    throw new Error("the store refuses to say that an object is missing. Give the key s3:ListBucket.");
  });
  const other = settings.s3_qpu_url ? " Only the QPU's side can try s3_qpu_url." : "";
  return `wrote, read and deleted an object in ${bucket.locate("")}.${other}`;
}
