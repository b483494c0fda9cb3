/** What an imported image says about itself, in a form that loses nothing. docs/images.md describes the file. */
import { QrmiError } from "../../core/errors.js";

export const RECORD_PATH = "/.qrmi/image.json";

export interface ImageRecord {
  readonly version: 1;
  readonly source: string;
  /** The digest of the OCI config. */
  readonly id: string;
  readonly architecture: string;
  readonly env: readonly string[];
  readonly entrypoint: readonly string[];
  readonly cmd: readonly string[];
  readonly workdir: string;
  readonly volumes: readonly string[];
  readonly labels: Readonly<Record<string, string>>;
  /** The whole OCI config. */
  readonly config: unknown;
  /** The text that import wrote to the files of these names in /etc. One that differs has been edited since. */
  readonly generated: { readonly rc: string; readonly environment: string; readonly fstab: string };
}

/** Checked by hand, since loading zod would double the time of a start. */
export function parseImageRecord(text: string, image: string): ImageRecord {
  let record: Partial<ImageRecord> | undefined;
  try {
    record = JSON.parse(text);
  } catch {}
  if (typeof record?.version === "number" && record.version > 1) {
    throw new QrmiError("invalid_input", `${image} was imported by a newer QRMI. Upgrade, or import it again.`);
  }
  const { env, entrypoint, cmd, volumes, workdir, generated } = record ?? {};
  const lists = [env, entrypoint, cmd, volumes, [workdir, generated?.rc, generated?.environment, generated?.fstab]];
  const isSound = lists.every((list) => Array.isArray(list) && list.every((item) => typeof item === "string"));
  if (record?.version === 1 && isSound) return record as ImageRecord;
  throw new QrmiError("invalid_input", `${RECORD_PATH} in ${image} is damaged. Import the image again.`);
}
