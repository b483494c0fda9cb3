/** IBM Cloud's identity service: API keys in, bearer tokens out. */
import { randomBytes, randomUUID } from "node:crypto";
import { bodyOf, json, Refusal, type Reply, type Request } from "./http.js";

const GRANT_TYPE = "urn:ibm:params:oauth:grant-type:apikey";
/** Loose about the number of fields, since on-premises sites have shorter CRNs than the cloud. */
const CRN = /^crn:v1:[^\s:]+:\S+$/;

/** Whose jobs and sessions a request can see. */
export interface Owner {
  readonly key: string;
  readonly crn: string;
}

/** Keys that differ only after a "~" are one user's, so that a rotation can be rehearsed. */
export function isSameOwner(one: Owner, other: Owner): boolean {
  return one.key.split("~")[0] === other.key.split("~")[0] && one.crn === other.crn;
}

export function iamError({ status, code, message }: Refusal): Reply {
  return json({ errorCode: String(code), errorMessage: message }, status);
}

export class Iam {
  #keys: readonly string[];
  readonly #tokens = new Map<string, { readonly key: string; readonly expiresAt: number }>();

  constructor(
    keys: readonly string[],
    private readonly tokenSeconds: number,
  ) {
    this.#keys = keys;
  }

  setKeys(keys: readonly string[]): void {
    this.#keys = keys;
    for (const [token, { key }] of this.#tokens) if (!keys.includes(key)) this.#tokens.delete(token);
  }

  expireTokens(): void {
    this.#tokens.clear();
  }

  issue(request: Request): Reply {
    const isForm = request.headers["content-type"]?.startsWith("application/x-www-form-urlencoded");
    const form = new URLSearchParams(isForm ? bodyOf(request).toString() : "");
    const key = form.get("apikey");
    if (form.get("grant_type") !== GRANT_TYPE || !key) {
      throw new Refusal(400, "BXNIM0109E", `The form needs an apikey and the grant_type ${GRANT_TYPE}.`);
    }
    if (!this.#keys.includes(key)) throw new Refusal(400, "BXNIM0415E", "The API key is not known.");

    const iat = Math.floor(Date.now() / 1000);
    const exp = iat + this.tokenSeconds;
    // IBM's Python client reads the times out of the token, so it has to have the form of a JWT.
    const parts = [JSON.stringify({ alg: "HS256", typ: "JWT" }), JSON.stringify({ iat, exp, jti: randomUUID() })];
    const token = [...parts.map((part) => Buffer.from(part)), randomBytes(32)]
      .map((part) => part.toString("base64url"))
      .join(".");
    this.#tokens.set(token, { key, expiresAt: Date.now() + this.tokenSeconds * 1000 });
    return json({
      access_token: token,
      refresh_token: "not_supported",
      token_type: "Bearer",
      expires_in: this.tokenSeconds,
      expiration: exp,
      scope: "ibm openid",
    });
  }

  keyOf({ headers }: Request): string {
    const token = /^Bearer (\S+)$/.exec(headers.authorization ?? "")?.[1];
    if (!token) throw new Refusal(401, 1200, "The request has no bearer token.");
    const grant = this.#tokens.get(token);
    if (!grant || grant.expiresAt <= Date.now()) throw new Refusal(401, 1201, "The token is unknown or has expired.");
    return grant.key;
  }

  ownerOf(request: Request): Owner {
    const key = this.keyOf(request);
    const crn = String(request.headers["service-crn"] ?? "");
    if (!CRN.test(crn)) throw new Refusal(401, 1200, "The Service-CRN header is missing or is not a CRN.");
    return { key, crn };
  }
}
