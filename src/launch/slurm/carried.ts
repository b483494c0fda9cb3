/** A job's container, as the variable SLURM_QRMI_CONTAINER holds it. Pending jobs outlive an upgrade, so it has a version. */
import type { Definition } from "../../containers/edf/definition.js";
import type { Namespace } from "../../containers/start/request.js";
import type { Venv } from "../../containers/venv/use.js";
import { QrmiError } from "../../core/errors.js";

export const NAME_MODES = ["auto", "create", "exec", "no_exec"] as const;

/** Linux takes no longer variable, and sbatch passes this one twice. */
const MOST_BYTES = 96 * 1024;

export interface Wish {
  readonly version: 1;
  readonly definition: Definition;
  /** Whether pyxis's defaults hold, and not an environment file's. */
  readonly isPyxis: boolean;
  /** Whether each step asks the registry what the tag names now. */
  readonly followsTag: boolean;
  readonly venv: Venv | undefined;
  readonly named: { readonly name: string; readonly mode: (typeof NAME_MODES)[number] } | undefined;
  readonly save: string | undefined;
  readonly writable: boolean | undefined;
  readonly mountHome: boolean | undefined;
  readonly remapRoot: boolean | undefined;
  readonly namespaces: readonly Namespace[];
  /** Variables whose value on the host beats the image's. */
  readonly kept: readonly string[];
  /** The PYXIS_CONTAINER_* variables as they were, written as flags. */
  readonly variables: readonly string[];
}

export function encodeWish(wish: Wish): string {
  const text = Buffer.from(JSON.stringify(wish)).toString("base64url");
  if (text.length <= MOST_BYTES) return text;
  throw new QrmiError(
    "invalid_input",
    "this environment is too large for a job to carry. Move its long values to files.",
  );
}

export function decodeWish(text: string): Wish {
  let wish: Partial<Wish> | undefined;
  try {
    wish = JSON.parse(Buffer.from(text, "base64url").toString());
  } catch {}
  if (wish?.version === 1) return wish as Wish;
  const cause = wish?.version ? "was written by a newer QRMI than this node has" : "is damaged. Leave it as it is";
  throw new QrmiError("invalid_input", `SLURM_QRMI_CONTAINER ${cause}.`);
}
