/** Reads IBM's answers. Only the fields that we use are required, and a malformed optional one counts as absent. */
import { z } from "zod";
import type { VendorReason } from "../../core/errors.js";
import { VendorFault } from "../../http/fault.js";
import { redact } from "../../http/redact.js";
import type { Answer } from "../../http/transport.js";
import type { JobStatus } from "../vendor/poller.js";

const MAX_REASON_CHARACTERS = 2000;

/** IBM gives codes as numbers and as strings. */
export const optionalText = z
  .union([z.string().min(1), z.number().transform(String)])
  .nullable()
  .catch(null);
export const optionalNumber = z.number().nullable().catch(null);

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

function json({ body }: Answer): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    return undefined;
  }
}

/** `what` is the request, such as "the list of jobs". */
export function parseReply<T>(answer: Answer, schema: z.ZodType<T>, what: string, mayHaveActed = true): T {
  const value = json(answer);
  const parsed = schema.safeParse(value);
  if (parsed.success) return parsed.data;
  const cause = value === undefined ? "is not JSON" : `lacks a usable "${parsed.error.issues[0]?.path.join(".")}"`;
  throw new VendorFault("broken", `IBM's answer to ${what} ${cause}.`, { mayHaveActed });
}

/** What an answer with an error's status says. */
export function reasonIn(answer: Answer, secrets: readonly string[]): VendorReason {
  const body = ERROR.safeParse(json(answer)).data;
  const [first] = body?.errors ?? [];
  const messages = body?.errors.flatMap(({ message }) => message ?? []).join(" ");
  // A gateway's page.
  const page = body ? "" : redact(answer.body.toString("utf8", 0, 8192), secrets).replace(/<[^>]*>|\s+/g, " ");
  const reason =
    messages || body?.errorMessage || body?.message || body?.title || page.replace(/ +/g, " ").trim().slice(0, 200);
  const advice = [first?.solution, first?.more_info && `See ${first.more_info}`].filter(Boolean).join(" ");
  return cleanReason({ code: first?.code ?? body?.errorCode ?? null, reason, advice }, secrets);
}

export function cleanReason({ code, reason, advice }: VendorReason, secrets: readonly string[]): VendorReason {
  const clean = (text: string | null): string | null =>
    text ? redact(text, secrets).slice(0, MAX_REASON_CHARACTERS) : null;
  return { code: clean(code), reason: clean(reason), advice: clean(advice) };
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
  return { id, state: STATES.get(word.toLowerCase()) ?? "unknown", word: word.slice(0, 80), why, ranTooLong, seconds };
}

export function missingJob(id: string): JobStatus {
  return { id, state: "missing", word: "missing" };
}
