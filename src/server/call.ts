import type { Caller } from "../broker/ledger.js";
import type { Arriving } from "../core/task.js";
import type { Replies } from "../protocol/replies.js";
import type { Arguments, Operation } from "../protocol/requests.js";

/** One request, beyond its arguments. */
export interface Call {
  readonly caller: Caller;
  readonly body: Buffer | undefined;
  /** Sends these bytes with the reply, in a frame of their own. */
  attach(body: Buffer): void;
  /** The same for bytes that have yet to be read. Throws while the user has too many replies unread. */
  attachStored(read: () => Promise<Buffer>): Promise<void>;
  /** Has `attach` send large bytes in parts. Gives what is to be told of them as they arrive. */
  inParts(): Arriving;
  /** Until the reply, tells the client whenever `describe` has something new to say. */
  narrate(describe: () => string | null): void;
  /** Aborted if the client's connection is lost before the reply. One that comes back asks again. */
  untilGone(): AbortSignal;
}

export type Handlers = {
  readonly [Op in Exclude<Operation, "hello">]: (args: Arguments<Op>, call: Call) => Replies[Op] | Promise<Replies[Op]>;
} & {
  /** The one operation that needs no caller. */
  readonly hello: () => Replies["hello"];
};

export type HandlersOf<Prefix extends string> = Pick<Handlers, Extract<Operation, `${Prefix}${string}`>>;
