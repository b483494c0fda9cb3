import type { Resource } from "../../broker/resources.js";

/** The words for a device's state that are passed on. Any other is the vendor's own text. */
const STATES = /^\w+ says that \S+ is (offline|paused|reserved|under maintenance|maintenance|not healthy|inactive)\b/;

const KINDS: readonly (readonly [RegExp, string])[] = [
  [/^\w+ says that /, "The vendor says that it is not available."],
  [/^(cannot reach|no answer from) /, "The vendor cannot be reached."],
  [/^the certificate of /, "The vendor's certificate is not trusted."],
  [/^\S+ refused (.* to )?the site's /, "The vendor refuses the site's credentials."],
  [/^\S+ (failed on|has no room for|gave no token for|refused) /, "The vendor's service answers with errors."],
  [/^(cannot read |\/|the site's credentials )/, "A file that its config names is unusable."],
];

/**
 * Why a resource is unavailable, or null. A backend's own message may quote a vendor, an address or a path, so it only
 * chooses among fixed sentences.
 */
export function publicTrouble({ definition, backend }: Resource): string | null {
  const { trouble } = backend.describe();
  if (trouble === null) return null;
  if (definition.unusable !== null) return "Its entry in the config is unusable.";
  if (definition.type === "simulator") return "The simulator's worker cannot start.";
  const state = STATES.exec(trouble)?.[1]?.replace(/^maintenance/, "under $&");
  if (state) return `The vendor says that it is ${state}.`;
  return KINDS.find(([pattern]) => pattern.test(trouble))?.[1] ?? "The service cannot use it.";
}
