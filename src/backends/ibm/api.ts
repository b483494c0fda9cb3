import type { Readable } from "node:stream";
import { z } from "zod";
import type { Target } from "../../core/resource.js";
import { packageVersion } from "../../host/package.js";
import { explain, kindOf, unless, VendorFault } from "../../http/fault.js";
import type { Answer, Transport } from "../../http/transport.js";
import type { Key, Tokens } from "./iam.js";
import { parseReply, reasonIn } from "./replies.js";

const USER_AGENT = `qrmi-service/${packageVersion()}`;

const CONFIGURATION = z.looseObject({ n_qubits: z.int().min(1), basis_gates: z.array(z.string()) });
const PROPERTIES = z.looseObject({ qubits: z.array(z.unknown()), gates: z.array(z.unknown()) });

/** An instance of one of IBM's services, and a key to it. */
export interface Account extends Key {
  readonly url: string;
  readonly crn: string;
}

/** JSON, or a maker of a stream of it. */
export type Body = object | (() => Promise<{ readonly bytes: number; readonly stream: Readable }>);

/** Calls to either of IBM's services. None is tried again, except with a new token. */
export class Api {
  /** The last key and token that were sent. */
  #sent: readonly string[] = [];

  /** `account` is asked at each call, for keys are rotated. */
  constructor(
    private readonly transport: Transport,
    private readonly tokens: Tokens,
    readonly account: () => Account,
    private readonly headers: Readonly<Record<string, string>> = {},
    private readonly otherSecrets: () => readonly string[] = () => [],
  ) {}

  /** What must be taken out of any text that IBM sends. */
  get secrets(): string[] {
    return [...this.#sent, ...this.otherSecrets()];
  }

  /** `what` names the request in a message, such as "the list of jobs". An error's status is thrown as a VendorFault. */
  async call(what: string, method: string, path: string, body?: Body): Promise<Answer> {
    const account = this.account();
    let token = await this.tokens.get(account);
    let answer = await this.#send(account, token, method, path, body);
    if (answer.status === 401) {
      token = await this.tokens.get(account, token);
      answer = await this.#send(account, token, method, path, body);
    }
    const { status, retryAfterMs } = answer;
    if (status >= 200 && status < 300) return answer;
    const [kind, vendor] = [kindOf(status), reasonIn(answer, this.secrets)];
    const heads = {
      busy: status === 423 ? "IBM says that the backend is reserved" : `IBM has no room for ${what} at present`,
      broken: `IBM failed on ${what}`,
      denied: `IBM refused ${what} to ${account.whose} API key and CRN`,
      refused: `IBM refused ${what}`,
    };
    const details = { status, retryAfterMs, vendor, mayHaveActed: kind === "broken" };
    throw new VendorFault(kind, explain(heads[kind], vendor, status), details);
  }

  async read<T>(what: string, path: string, schema: z.ZodType<T>): Promise<T> {
    return parseReply(await this.call(what, "GET", path), schema, what);
  }

  /** `path` leads to a backend. One that has not been calibrated has no properties. */
  async target(path: string, name: string): Promise<Target> {
    const properties = async (): Promise<Target["properties"]> => {
      const what = `the request for the calibration of ${name}`;
      const answer = await this.call(what, "GET", `${path}/properties`).catch(unless(404));
      const isAbsent = !answer || (answer.body.length < 16 && /^\s*(null|\{\s*\})?\s*$/.test(answer.body.toString()));
      return isAbsent ? null : parseReply(answer, PROPERTIES, what);
    };
    const configuration = this.read(
      `the request for the configuration of ${name}`,
      `${path}/configuration`,
      CONFIGURATION,
    );
    const [first, second] = await Promise.all([configuration, properties()]);
    return { configuration: first, properties: second };
  }

  async #send(
    { url, crn, apiKey }: Account,
    token: string,
    method: string,
    path: string,
    body?: Body,
  ): Promise<Answer> {
    this.#sent = [apiKey, token];
    const streamed = typeof body === "function" ? await body() : undefined;
    const headers = {
      accept: "application/json",
      authorization: `Bearer ${token}`,
      "service-crn": crn,
      "user-agent": USER_AGENT,
      ...(body && { "content-type": "application/json" }),
      ...(streamed && { "content-length": String(streamed.bytes) }),
      ...this.headers,
    };
    try {
      const content = streamed?.stream ?? (body && JSON.stringify(body));
      return await this.transport.send({ method, url: url + path, headers, body: content });
    } finally {
      streamed?.stream.destroy();
    }
  }
}
