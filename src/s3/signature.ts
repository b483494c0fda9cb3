/** AWS Signature Version 4 for objects. The SDK has the same, behind layers that take five times as long. */
import { createHmac } from "node:crypto";
import { sha256 } from "../host/digest.js";
import type { S3Credentials } from "./credentials.js";

const ALGORITHM = "AWS4-HMAC-SHA256";
/** What names each method's operation. The POST deletes several objects, and its key is empty. */
const OPERATIONS = {
  GET: { "x-id": "GetObject" },
  PUT: { "x-id": "PutObject" },
  DELETE: { "x-id": "DeleteObject" },
  POST: { delete: "" },
};
const UNSIGNED = "UNSIGNED-PAYLOAD";

type Fields = Record<string, string>;

export interface ObjectRequest {
  readonly method: keyof typeof OPERATIONS;
  readonly endpoint: string;
  readonly bucket: string;
  readonly key: string;
  readonly region: string;
  readonly credentials: S3Credentials;
  readonly at: Date;
}

/** Percent-encodes all but letters, digits and "-._~". */
export function encode(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** The names in `given` must be in lower case. The URL is to be sent verbatim. */
export function signed(request: ObjectRequest, bodySha256: string, given: Fields): { url: string; headers: Fields } {
  const { sessionToken } = request.credentials;
  const headers = {
    ...given,
    host: new URL(request.endpoint).host,
    "x-amz-content-sha256": bodySha256,
    "x-amz-date": stampOf(request),
    ...(sessionToken && { "x-amz-security-token": sessionToken }),
  };
  const { url, names, signature } = sign(request, {}, headers, bodySha256);
  const fields = `Credential=${credentialOf(request)}, SignedHeaders=${names}, Signature=${signature}`;
  return { url, headers: { ...headers, authorization: `${ALGORITHM} ${fields}` } };
}

export function presigned(request: ObjectRequest, seconds: number): string {
  const { sessionToken } = request.credentials;
  const query = {
    "X-Amz-Algorithm": ALGORITHM,
    "X-Amz-Content-Sha256": UNSIGNED,
    "X-Amz-Credential": credentialOf(request),
    "X-Amz-Date": stampOf(request),
    "X-Amz-Expires": String(seconds),
    "X-Amz-SignedHeaders": "host",
    ...(sessionToken && { "X-Amz-Security-Token": sessionToken }),
  };
  const { url, signature } = sign(request, query, { host: new URL(request.endpoint).host }, UNSIGNED);
  return `${url}&X-Amz-Signature=${signature}`;
}

function sign(
  request: ObjectRequest,
  query: Fields,
  headers: Fields,
  bodySha256: string,
): { url: string; names: string; signature: string } {
  const { method, endpoint, bucket, key, credentials } = request;
  const { origin, pathname } = new URL(endpoint);
  const path = `${pathname.replace(/\/$/, "")}/${[bucket, ...key.split("/")].map(encode).join("/")}`;
  const search = inOrder({ ...query, ...OPERATIONS[method] })
    .map((field) => field.map(encode).join("="))
    .join("&");
  const fields = inOrder(headers);
  const names = fields.map(([name]) => name).join(";");
  const canonical = [method, path, search, ...fields.map((field) => field.join(":")), "", names, bodySha256];
  const scope = scopeOf(request);
  const statement = [ALGORITHM, stampOf(request), scope.join("/"), sha256(canonical.join("\n"))].join("\n");
  let digest = Buffer.from(`AWS4${credentials.secretAccessKey}`);
  for (const part of [...scope, statement]) digest = createHmac("sha256", digest).update(part).digest();
  return { url: `${origin}${path}?${search}`, names, signature: digest.toString("hex") };
}

function inOrder(fields: Fields): [string, string][] {
  return Object.entries(fields).sort(([one], [other]) => (one < other ? -1 : 1));
}

function stampOf({ at }: ObjectRequest): string {
  return at.toISOString().replace(/[-:]|\.\d+/g, "");
}

function scopeOf(request: ObjectRequest): string[] {
  return [stampOf(request).slice(0, 8), request.region, "s3", "aws4_request"];
}

function credentialOf(request: ObjectRequest): string {
  return [request.credentials.accessKeyId, ...scopeOf(request)].join("/");
}
