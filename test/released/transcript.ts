/** A transcript has a line for each request, with all that the service sent for it, as frames. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { Dealer } from "zeromq";
import { filled, type Marks, RELEASED } from "./fixtures.js";

/** A header, or a frame that is no JSON. A second frame is text, or if it is large, compressed and in base64. */
export type Message = [header: object | string, body?: string | { gzip: string }];

export interface Exchange {
  request: Message;
  /** Any parts and progress, and then the answer. */
  replies: Message[];
}

/** `state` asks about the recorded state, and `site` follows it on the same service. */
export const SESSIONS = ["state", "site", "embedded", "slurm"] as const;

/** The holder of the recorded state's lease. */
export const ROUTING_ID = "routing-id-for-tests-only";

export const transcriptOf = (release: string, session: string): Exchange[] =>
  readFileSync(join(RELEASED, release, "protocol", `${session}.jsonl`), "utf8")
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));

export const bytesOf = (body: Message[1]) =>
  typeof body === "object" ? gunzipSync(Buffer.from(body.gzip, "base64")) : body && Buffer.from(body);

export const compact = (message: Message): Message =>
  typeof message[1] === "string" && message[1].length > 2000
    ? [message[0], { gzip: gzipSync(message[1]).toString("base64") }]
    : message;

export function framesOf([header, body]: Message, marks: Marks = {}) {
  const first = filled(typeof header === "string" ? header : JSON.stringify(header), marks);
  return body === undefined ? [first] : [first, bytesOf(body)];
}

export const answerOf = ({ replies }: Exchange) => replies.at(-1)[0];

/** A bare socket, which shares no code with our clients. */
export class Wire {
  readonly #socket = new Dealer({ linger: 0, routingId: ROUTING_ID, plainUsername: "qrmi", plainPassword: ROUTING_ID });

  constructor(
    endpoint: string,
    private readonly marks: Marks = {},
  ) {
    this.#socket.connect(endpoint);
  }

  async exchange(request: Message): Promise<Exchange> {
    await this.#socket.send(framesOf(request, this.marks));
    for (const replies: Message[] = []; ; ) {
      const [first, body] = await this.#socket.receive();
      const header = JSON.parse(String(first));
      if (header.event) continue;
      replies.push(body ? compact([header, String(body)]) : [header]);
      if ("result" in header || "error" in header) return { request, replies };
    }
  }

  [Symbol.dispose]() {
    this.#socket.close();
  }
}
