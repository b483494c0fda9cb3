/**
 * Takes a JSON object apart and puts it together, without reading its values. To parse and write them would turn 1.0
 * into 1 and round large integers, and a vendor may tell those apart.
 */

const [QUOTE, BACKSLASH, OPEN, CLOSE, OPEN_LIST, CLOSE_LIST, COMMA, COLON] = Buffer.from('"\\{}[],:');
const SPACE = new Set(Buffer.from(" \t\r\n"));

export type Members = Map<string, Buffer>;

/** Undefined unless `bytes` has the outline of one object. Whether each value is valid is for its reader to say. */
export function membersOf(bytes: Buffer): Members | undefined {
  const whole = trimmed(bytes);
  if (whole[0] !== OPEN || whole.at(-1) !== CLOSE) return undefined;
  const members: Members = new Map();
  let [depth, start, colon] = [0, 1, -1];
  for (let at = 1; at < whole.length; at++) {
    const byte = whole[at];
    const isLast = at === whole.length - 1;
    if (byte === QUOTE) at = endOfText(whole, at);
    else if (byte === OPEN || byte === OPEN_LIST) depth += 1;
    else if (depth === 0 && byte === COLON && colon < 0) colon = at;
    else if (depth === 0 && (byte === COMMA || isLast)) {
      if (colon < 0) return isLast && start === 1 && trimmed(whole.subarray(1, at)).length === 0 ? members : undefined;
      const [name, value] = [valueIn(whole.subarray(start, colon)), trimmed(whole.subarray(colon + 1, at))];
      if (typeof name !== "string" || value.length === 0) return undefined;
      members.set(name, value);
      if (isLast) return members;
      [start, colon] = [at + 1, -1];
    } else if ((byte === CLOSE || byte === CLOSE_LIST) && --depth < 0) return undefined;
  }
  return undefined;
}

/** A Buffer goes in as it is, and any other value as JSON. */
export function joinMembers(members: Iterable<readonly [string, unknown]>): Buffer {
  return Buffer.concat(partsOf(members));
}

/** What `joinMembers` joins. */
export function partsOf(members: Iterable<readonly [string, unknown]>): Buffer[] {
  const parts = [...members].flatMap(([name, value], index) => [
    Buffer.from(`${index > 0 ? "," : ""}${JSON.stringify(name)}:`),
    Buffer.isBuffer(value) ? value : Buffer.from(JSON.stringify(value)),
  ]);
  return [Buffer.from("{"), ...parts, Buffer.from("}")];
}

/** Undefined if it is absent, or no JSON. */
export function valueIn(bytes: Buffer | undefined): unknown {
  try {
    return bytes && JSON.parse(bytes.toString());
  } catch {
    return undefined;
  }
}

/** For a value that may be given as itself, or as the text of its JSON. */
export function unquoted(bytes: Buffer): Buffer {
  const text = bytes[0] === QUOTE ? valueIn(bytes) : undefined;
  return typeof text === "string" ? Buffer.from(text) : bytes;
}

export function trimmed(bytes: Buffer): Buffer {
  let [start, end] = [0, bytes.length];
  while (start < end && SPACE.has(bytes[start] as number)) start += 1;
  while (end > start && SPACE.has(bytes[end - 1] as number)) end -= 1;
  return bytes.subarray(start, end);
}

function endOfText(bytes: Buffer, opening: number): number {
  let at = opening + 1;
  while (at < bytes.length && bytes[at] !== QUOTE) at += bytes[at] === BACKSLASH ? 2 : 1;
  return at;
}
