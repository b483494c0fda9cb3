/** What is special in IBM's answers. */
import { z } from "zod";
import type { VendorReason } from "../../core/errors.js";
import type { JobStatus } from "../vendor/poller.js";
import { cleanReason, optionalText, stateOf } from "../vendor/replies.js";

const ERROR = z.object({
  errors: z
    .array(z.object({ code: optionalText, message: optionalText, solution: optionalText, more_info: optionalText }))
    .catch([]),
  title: optionalText,
  message: optionalText,
  // IAM's form.
  errorCode: optionalText,
  errorMessage: optionalText,
});

export function reasonIn(json: unknown): Partial<VendorReason> | undefined {
  const body = ERROR.safeParse(json).data;
  if (!body) return undefined;
  const [first] = body.errors;
  const messages = body.errors.flatMap(({ message }) => message ?? []).join(" ");
  const advice = [first?.solution, first?.more_info && `See ${first.more_info}`].filter(Boolean).join(" ");
  return {
    code: first?.code ?? body.errorCode,
    reason: messages || body.errorMessage || body.message || body.title,
    advice,
  };
}

const STATES = new Map<string, JobStatus["state"]>([
  ["queued", "queued"],
  ["running", "running"],
  ["completed", "completed"],
  ["failed", "failed"],
  ["cancelled", "cancelled"],
  ["cancelled - ran too long", "cancelled"],
]);

/** The code with which IBM ends a job that has passed its time limit. */
const RAN_TOO_LONG = "1305";

export function jobStatus(id: string, word: string, why: VendorReason, seconds: number | null): JobStatus {
  const ranTooLong = why.code === RAN_TOO_LONG || /ran too long/i.test(`${word} ${why.reason}`);
  return { ...stateOf(id, word, STATES), why, ranTooLong, seconds };
}

/** server/monitor/reasons.ts reads the state from this sentence. */
export function troubleOf(backend: string, state: string, message: string | null, secrets: readonly string[]): string {
  const { reason } = cleanReason({ reason: message }, secrets);
  return `IBM says that ${backend} is ${state}${reason ? ` (${reason.replace(/\.$/, "")})` : ""}.`;
}
