/**
 * A client of munged's socket, whose messages have been the same since 2006. Starting `munge` or `unmunge` instead would
 * cost the service milliseconds for each node of each job, and a container may have neither.
 */
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { codeOf } from "../core/errors.js";
import { DEFAULT_MUNGE_SOCKET } from "./settings.js";

const [MAGIC, VERSION, HEADER_BYTES] = [0x00606d4b, 4, 11];
/** The types of the requests. That of a reply is one more. */
const [ENCODE, DECODE] = [2, 4];
const [DAEMONS_CHOICE, ANYONE] = [1, 0xffffffff];
const PATIENCE_MS = 20_000;
const MAX_REPLY_BYTES = 2 ** 21;

/** By default a credential lasts as long as munged likes, and any user can decode it. */
export interface Limits {
  readonly seconds?: number;
  /** The one uid that may decode it. */
  readonly reader?: number | undefined;
}

/** Gives a credential that names this process's user. `socket` is null for munge's default. */
export function encode(
  socket: string | null,
  payload: string,
  { seconds = 0, reader = ANYONE }: Limits = {},
): Promise<string> {
  const cipherMacZipRealm = Buffer.from([DAEMONS_CHOICE, DAEMONS_CHOICE, DAEMONS_CHOICE, 0]);
  const body = Buffer.concat([cipherMacZipRealm, words(seconds, reader, ANYONE), counted(payload)]);
  return ask(socket, ENCODE, body, (reply) => withoutNul(reply.take(reply.word())));
}

/** A credential can be decoded once. */
export function decode(socket: string | null, credential: string): Promise<{ uid: number; payload: string }> {
  return ask(socket, DECODE, counted(`${credential}\0`), (reply) => {
    const [cipherMacZip, ttl, twoTimes, gidAndRestrictions] = [3, 4, 8, 12];
    reply.take(cipherMacZip);
    reply.take(reply.byte() + ttl);
    reply.take(reply.byte() + twoTimes);
    const uid = reply.word();
    reply.take(gidAndRestrictions);
    return { uid, payload: String(reply.take(reply.word())) };
  });
}

class Reply {
  #at = 0;

  constructor(private readonly bytes: Buffer) {}

  take(count: number): Buffer {
    if (this.#at + count > this.bytes.length) throw new Error("munge's answer is cut short");
    this.#at += count;
    return this.bytes.subarray(this.#at - count, this.#at);
  }

  byte(): number {
    return this.take(1).readUInt8();
  }

  word(): number {
    return this.take(4).readUInt32BE();
  }
}

async function ask<T>(given: string | null, type: number, body: Buffer, read: (reply: Reply) => T): Promise<T> {
  const socket = given ?? DEFAULT_MUNGE_SOCKET;
  const request = Buffer.concat([words(MAGIC), Buffer.from([VERSION, type, 0]), words(body.length), body]);
  const reply = new Reply(await exchange(socket, request));
  if (reply.word() !== MAGIC || reply.byte() !== VERSION || reply.byte() !== type + 1) {
    throw new Error(`what answers at ${socket} is no munge that we know`);
  }
  reply.take(HEADER_BYTES - 6);
  const fault = reply.byte();
  const reason = withoutNul(reply.take(reply.byte()));
  if (fault !== 0) throw new Error(`munge says: ${reason || `error ${fault}`}`);
  return read(reply);
}

async function exchange(socket: string, request: Buffer): Promise<Buffer> {
  const deadline = performance.now() + PATIENCE_MS;
  for (let left = PATIENCE_MS; left > 0; left = deadline - performance.now()) {
    try {
      return await exchangeOnce(socket, request, left);
    } catch (error) {
      if (codeOf(error) === "ETIMEDOUT") break;
      // Its queue of connections is full, or we were too busy to write before it hung up. It has read nothing.
      if (codeOf(error) !== "EAGAIN" && codeOf(error) !== "EPIPE")
        throw new Error(`munge cannot be reached at ${socket} (${codeOf(error)})`);
      await sleep(20);
    }
  }
  throw new Error(`munge at ${socket} gave no answer in ${PATIENCE_MS / 1000} s`);
}

/** munged answers one request, and hangs up. A caller need not wait for that once the whole answer is in. */
function exchangeOnce(socket: string, request: Buffer, patienceMs: number): Promise<Buffer> {
  const link = connect(socket);
  const timer = setTimeout(() => link.destroy(Object.assign(new Error(), { code: "ETIMEDOUT" })), patienceMs);
  let reply = Buffer.alloc(0);
  return new Promise((resolve, reject) => {
    link.on("error", reject).on("close", () => {
      clearTimeout(timer);
      resolve(reply);
    });
    link.on("data", (chunk) => {
      reply = Buffer.concat([reply, chunk]);
      if (reply.length < HEADER_BYTES) return;
      if (reply.length < Math.min(HEADER_BYTES + reply.readUInt32BE(HEADER_BYTES - 4), MAX_REPLY_BYTES)) return;
      resolve(reply);
      setImmediate(() => link.destroy());
    });
    link.write(request);
  });
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32BE(value, 4 * index);
  return bytes;
}

function counted(text: string): Buffer {
  return Buffer.concat([words(Buffer.byteLength(text)), Buffer.from(text)]);
}

function withoutNul(bytes: Buffer): string {
  return String(bytes).replace(/\0$/, "").trim();
}
