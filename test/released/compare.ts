import { bytesOf, type Exchange } from "./transcript.js";

/** Programs branch on these, so their values count. Of any other field only the type does. */
const FIXED = new Set(
  `v id event code limit state status mode end_reason finishing program resource resources simulated type key same_as
  payload_sha256 removed_by exists deleted protocol embedded slurm licenses`.split(/\s+/),
);
/** Whether a task has begun by the time of an answer is a matter of luck. */
const TIMED = ["started_at", "queued_seconds", "running_seconds"];

const typeOf = (value: unknown) => (value === null ? "null" : Array.isArray(value) ? "array" : typeof value);

/** Where `now` would break a program that was written against `then`. With `exact`, every value counts. */
export function breaks(then, now, exact: boolean, path = ""): string[] {
  const field = /(\w+)(\.\d+)?$/.exec(path.replace(/\.\d+$/, ""))?.[1];
  const differs = [`${path} was ${JSON.stringify(then)}, and is ${JSON.stringify(now)}`];
  const isFixed = exact ? !path.endsWith("error.message") : FIXED.has(field);
  // What was not known then may be now.
  if (then === null) return now === undefined || (isFixed && now !== null) ? differs : [];
  if (now === null && !exact && TIMED.includes(field)) return [];
  if (typeOf(then) !== typeOf(now) || (exact && Array.isArray(then) && then.length !== now.length)) return differs;
  if (typeof then === "object")
    return Object.keys(then).flatMap((key) => breaks(then[key], now[key], exact, `${path}.${key}`));
  const isUnfinished = [then, now].every((state) => state === "queued" || state === "running");
  return !isFixed || then === now || isUnfinished ? [] : differs;
}

/** The answers, the first news and the first part must match. With `exact`, so must the bytes that came with them. */
export function breaksIn(then: Exchange, now: Exchange, exact: boolean): string[] {
  const header = (kind: string, { replies }: Exchange) => replies.find(([each]) => kind in each)?.[0];
  const bytes = ({ replies }: Exchange) => Buffer.concat(replies.flatMap(([, body]) => bytesOf(body) ?? []));
  const found = ["result", "error", "progress", "part"].flatMap((kind) => {
    const [old, fresh] = [header(kind, then), header(kind, now)];
    if (!old) return [];
    if (!fresh) return `there is no ${kind}, but ${JSON.stringify(now.replies.at(-1)[0])}`;
    return [
      ...breaks(old, fresh, false),
      ...(exact && kind === "result" ? breaks(old.result, fresh.result, true, ".result") : []),
    ];
  });
  const isBodyKept = exact ? bytes(then).equals(bytes(now)) : bytes(then).length > 0 === bytes(now).length > 0;
  return [...new Set(found), ...(isBodyKept ? [] : ["the second frame differs"])].map(
    (text) => `${JSON.stringify(then.request[0])}: ${text}`,
  );
}
