import type { Failure } from "../core/errors.js";
import { isObject } from "../core/json.js";
import { valueIn } from "../core/json-members.js";
import type { ServiceHeader } from "../protocol/wire.js";

const NO_REASON: Failure = { code: "internal", message: "the service refused, and gave no reason that can be read." };

/** Whatever the frame holds, each field has its type or is absent. A refusal stays one, so that its caller stops waiting. */
export function readReply(frame: Buffer | undefined): Partial<ServiceHeader> {
  const header = valueIn(frame);
  if (!isObject(header) || typeof header.id !== "string") return {};
  const { id, result, error, progress } = header;
  if (error != null) return { id, error: isFailure(error) ? error : NO_REASON };
  return typeof progress === "string" ? { id, progress } : { id, result };
}

function isFailure(error: unknown): error is Failure {
  if (!isObject(error) || typeof error.code !== "string" || typeof error.message !== "string") return false;
  return typeof (error.limit ?? "") === "string" && typeof (error.retry ?? false) === "boolean";
}
