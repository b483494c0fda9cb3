import { explain, kindOf, VendorFault } from "../http/fault.js";
import { redact } from "../http/redact.js";
import type { Answer } from "../http/transport.js";

const ENTITIES: Record<string, string> = { lt: "<", gt: ">", amp: "&", quot: '"', apos: "'" };
/** An error's document is short. What a gateway sends in its place need not be. */
const MAX_ERROR_BYTES = 1 << 16;

export interface Refusal {
  readonly status: number | undefined;
  readonly code: string | null;
  readonly reason: string;
  readonly retryAfterMs: number | undefined;
}

export function refusalIn({ status, body, retryAfterMs }: Answer): Refusal {
  const xml = body.toString("utf8", 0, MAX_ERROR_BYTES);
  const field = (name: string): string | undefined =>
    new RegExp(`<${name}>([^<]+)</${name}>`)
      .exec(xml)?.[1]
      ?.replace(/&(?:#(x?[\da-f]{1,4})|(\w+));/gi, (all, number, word) => {
        return number ? String.fromCharCode(Number(`0${number}`)) : (ENTITIES[word] ?? all);
      });
  return { status, code: field("Code") ?? null, reason: field("Message") ?? "", retryAfterMs };
}

/** `what` says what went wrong, such as "the S3 store did not take an object". */
export function faultOf(refusal: Refusal, what: string, secrets: readonly string[]): VendorFault {
  const { status, code, retryAfterMs } = refusal;
  const vendor = { code, reason: redact(refusal.reason, secrets).slice(0, 300) || null, advice: null };
  const isPassing = status === undefined || status < 300 || code === "RequestTimeout";
  // A missing bucket must not pass for a missing object.
  const details = { status: code === "NoSuchBucket" ? undefined : status, retryAfterMs, vendor };
  return new VendorFault(isPassing ? "broken" : kindOf(status), explain(what, vendor, status), details);
}
