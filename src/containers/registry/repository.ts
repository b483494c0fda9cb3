import { z } from "zod";
import { QrmiError } from "../../core/errors.js";
import { VendorFault } from "../../http/fault.js";
import { parseDocument } from "../image/manifest.js";
import type { RegistryReference } from "../image/reference.js";
import type { Work } from "../image/work.js";
import { type Challenge, parseChallenges } from "./challenge.js";
import { credentialsFile, findLogin, howToAdd, type Login } from "./credentials.js";
import { Link, NoAnswer, type Reply, readDocument, shown } from "./link.js";

const tokenSchema = z.object({ token: z.string().nullish(), access_token: z.string().nullish() });

/** One user's access to one repository. Its token is kept here and nowhere else, so no other pull can meet it. */
export class Repository {
  readonly #link: Link;
  #scheme: "https" | "http" | undefined;
  #login: Promise<Login | undefined> | undefined;
  #authorization: Promise<string | undefined> = Promise.resolve(undefined);

  constructor(
    private readonly reference: RegistryReference,
    private readonly work: Work,
  ) {
    this.#link = new Link(work.settings);
  }

  /** `path` is below /v2/NAME/. Throws unless the reply is a success. */
  async get(path: string, headers: Record<string, string>, signal = this.work.signal): Promise<Reply> {
    for (let isRenewed = false; ; isRenewed = true) {
      const used = this.#authorization;
      const authorization = await used;
      const reply = await this.#ask(path, authorization ? { ...headers, authorization } : headers, signal);
      if (reply.status >= 200 && reply.status < 300) return reply;
      // The storage that a redirect leads to has no claim to our credentials.
      const isOurs = reply.url.host === new URL(`${reply.url.protocol}//${this.reference.host}`).host;
      const challenges = reply.status === 401 && isOurs ? parseChallenges(reply.header("www-authenticate")) : [];
      const challenge = ["bearer", "basic"].flatMap((name) => challenges.filter(({ scheme }) => scheme === name))[0];
      if (!challenge || isRenewed) throw await this.#refusal(reply, isOurs);
      reply.discard();
      // Of the downloads that find a token expired, only the first renews it.
      if (this.#authorization === used) this.#authorization = this.#renew(challenge);
    }
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  /** Even where http is allowed, https is tried first. */
  async #ask(path: string, headers: Record<string, string>, signal: AbortSignal | undefined): Promise<Reply> {
    const { host, repository } = this.reference;
    const over = async (scheme: "https" | "http"): Promise<Reply> => {
      const reply = await this.#link.get(new URL(`${scheme}://${host}/v2/${repository}/${path}`), headers, signal);
      this.#scheme = scheme;
      return reply;
    };
    if (this.#scheme || !this.work.settings.allowHttp) return over(this.#scheme ?? "https");
    try {
      return await over("https");
    } catch (error) {
      if (!(error instanceof NoAnswer) || error.kind === "denied") throw error;
      return over("http");
    }
  }

  #renew(challenge: Challenge): Promise<string | undefined> {
    const renewal = this.#authorize(challenge);
    // After a passing fault of the token service, the next attempt starts afresh.
    renewal.catch(() => {
      this.#authorization = Promise.resolve(undefined);
    });
    return renewal;
  }

  async #authorize({ scheme, parameters: { realm = "", service, scope } }: Challenge): Promise<string | undefined> {
    if (scheme === "basic") return this.#basic(undefined);
    if (!URL.canParse(realm)) throw new VendorFault("refused", "the registry asks for a token, but names no service.");
    const url = new URL(realm);
    if (service) url.searchParams.set("service", service);
    const scopes = new Set([`repository:${this.reference.repository}:pull`, ...(scope?.split(" ") ?? [])]);
    for (const each of scopes) if (/:pull$/.test(each)) url.searchParams.append("scope", each);
    const authorization = await this.#basic(url.host);
    const reply = await this.#link.get(url, authorization ? { authorization } : {}, this.work.signal);
    if (reply.status !== 200) throw await this.#refusal(reply, reply.status !== 404);
    const given = parseDocument(tokenSchema, await readDocument(reply), `the answer of ${shown(url)}`);
    const token = given.token || given.access_token;
    if (!token || !/^[!-~]+$/.test(token)) throw new VendorFault("refused", `${shown(url)} gave no token.`);
    this.#link.secrets.add(token);
    return `Bearer ${token}`;
  }

  async #basic(realmHost: string | undefined): Promise<string | undefined> {
    this.#login ??= findLogin(this.reference, realmHost, this.work);
    const login = await this.#login;
    if (!login) return undefined;
    const encoded = Buffer.from(`${login.user}:${login.password}`).toString("base64");
    for (const secret of [login.password, encoded]) if (secret) this.#link.secrets.add(secret);
    return `Basic ${encoded}`;
  }

  async #refusal(reply: Reply, isOurs: boolean): Promise<QrmiError> {
    if (isOurs && reply.status === 404) {
      const { message } = await this.#link.faultOf(reply, "Check the name, and the tag or digest.");
      return new QrmiError("invalid_input", message);
    }
    if (!isOurs || (reply.status !== 401 && reply.status !== 403)) return this.#link.faultOf(reply);
    const login = await this.#login;
    const anonymous = `No user was tried, as ${credentialsFile(this.work)} has none for this registry.`;
    const advice = login
      ? `Tried ${login.origin}. Check those, and that the image exists.`
      : `The image is private, or does not exist. ${anonymous} ${howToAdd(this.reference.host)}`;
    return this.#link.faultOf(reply, advice);
  }
}
