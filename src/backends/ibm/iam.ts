import { z } from "zod";
import { sha256 } from "../../host/digest.js";
import { explain, kindOf, VendorFault } from "../../http/fault.js";
import type { Transport } from "../../http/transport.js";
import { parseReply, reasonIn } from "./replies.js";

/** A token is renewed when this share of its life has passed. */
const RENEW_AT = 0.8;
/** A token that goes unused for this long is forgotten, so that a user's does not stay for its whole hour. */
const UNUSED_MS = 300_000;

const TOKEN = z.object({
  access_token: z.string().regex(/^[\x21-\x7e]+$/),
  expires_in: z.number().positive().catch(3600),
});

export interface Key {
  readonly iamUrl: string;
  readonly apiKey: string;
  /** Whose it is, for messages: "the site's" or "your". */
  readonly whose: string;
}

interface Entry {
  token?: { readonly value: string; renewAt: number; readonly expiresAt: number } | undefined;
  exchange?: Promise<string> | undefined;
  readonly forget: NodeJS.Timeout;
}

/** IBM Cloud's access tokens, in memory only. It keeps no key, only a hash by which to know one again. */
export class Tokens {
  readonly #entries = new Map<string, Entry>();

  constructor(private readonly transport: Transport) {}

  /** `rejected` is a token that has just been answered with 401. */
  async get(key: Key, rejected?: string): Promise<string> {
    const entry = this.#entry(sha256(`${key.iamUrl} ${key.apiKey}`));
    if (entry.token?.value === rejected) entry.token = undefined;
    const { token } = entry;
    if (token && Date.now() < token.renewAt) return token.value;
    entry.exchange ??= this.#exchange(key, entry).finally(() => {
      entry.exchange = undefined;
    });
    try {
      return await entry.exchange;
    } catch (error) {
      // While IAM is away, the old token serves for the rest of its life.
      if (!token || !(error instanceof VendorFault) || error.kind === "denied" || Date.now() > token.expiresAt)
        throw error;
      token.renewAt = Math.min(Date.now() + Math.max(error.retryAfterMs ?? 0, 10_000), token.expiresAt);
      return token.value;
    }
  }

  #entry(id: string): Entry {
    const entry = this.#entries.get(id) ?? { forget: setTimeout(() => this.#entries.delete(id), UNUSED_MS).unref() };
    this.#entries.set(id, entry);
    entry.forget.refresh();
    return entry;
  }

  async #exchange({ iamUrl, apiKey, whose }: Key, entry: Entry): Promise<string> {
    const asked = Date.now();
    const answer = await this.transport
      .send({
        method: "POST",
        url: iamUrl.replace(/(\/identity\/token)?$/, "/identity/token"),
        headers: { accept: "application/json", "content-type": "application/x-www-form-urlencoded" },
        body: String(new URLSearchParams({ grant_type: "urn:ibm:params:oauth:grant-type:apikey", apikey: apiKey })),
      })
      .catch((error: unknown) => {
        // Whatever became of this request, the one that needs the token has not been sent.
        throw error instanceof VendorFault ? new VendorFault(error.kind, error.message) : error;
      });
    if (answer.status !== 200) {
      const kind = kindOf(answer.status) === "refused" ? "denied" : kindOf(answer.status);
      const vendor = reasonIn(answer, [apiKey]);
      const what = `${new URL(iamUrl).host} ${kind === "denied" ? "refused" : "gave no token for"} ${whose} API key`;
      throw new VendorFault(kind, explain(what, vendor, answer.status), { vendor, retryAfterMs: answer.retryAfterMs });
    }
    const { access_token: value, expires_in } = parseReply(answer, TOKEN, "the request for a token", false);
    // The life is counted on our clock, which need not agree with IBM's.
    entry.token = { value, renewAt: asked + expires_in * 1000 * RENEW_AT, expiresAt: asked + expires_in * 1000 };
    return value;
  }
}
