/** AWS Signature Version 4 in a URL's query. moto checks neither signatures nor expiry, so the emulator does. */
import { createHmac } from "node:crypto";
import { sha256 } from "../../host/digest.js";

export const ACCESS_KEY_ID = "emulated";
export const SECRET_ACCESS_KEY = "emulated-s3-secret";

const ALGORITHM = "AWS4-HMAC-SHA256";
const MAX_EXPIRES_SECONDS = 7 * 24 * 3600;

/** For the emulator's own requests to its bucket. */
export function presign(method: string, address: string): URL {
  const url = new URL(address);
  const date = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
  url.searchParams.set("X-Amz-Algorithm", ALGORITHM);
  url.searchParams.set("X-Amz-Credential", `${ACCESS_KEY_ID}/${date.slice(0, 8)}/us-east-1/s3/aws4_request`);
  url.searchParams.set("X-Amz-Date", date);
  url.searchParams.set("X-Amz-Expires", "600");
  url.searchParams.set("X-Amz-SignedHeaders", "host");
  url.searchParams.set("X-Amz-Signature", signatureOf(method, url));
  return url;
}

/** Why S3 would refuse this request, or null. Only a signature made with the emulator's own key can be verified. */
export function whyRefused(method: string, url: URL): string | null {
  const field = (name: string): string => url.searchParams.get(`X-Amz-${name}`) ?? "";
  const signedAt = Date.parse(field("Date").replace(/^(....)(..)(..T..)(..)(..Z)$/, "$1-$2-$3:$4:$5"));
  const seconds = Number(field("Expires"));
  if (field("Algorithm") !== ALGORITHM || !field("Signature") || Number.isNaN(signedAt) || !(seconds > 0)) {
    return "it is not pre-signed with Signature Version 4";
  }
  if (seconds > MAX_EXPIRES_SECONDS) return "it is signed for more than seven days";
  if (Date.now() > signedAt + seconds * 1000) return "it has expired";
  if (field("SignedHeaders") !== "host") return "it is signed for headers beside the host";
  if (field("Credential").startsWith(`${ACCESS_KEY_ID}/`) && field("Signature") !== signatureOf(method, url)) {
    return `its signature does not fit a ${method} at ${url.host}`;
  }
  return null;
}

function signatureOf(method: string, url: URL): string {
  const query = [...url.searchParams]
    .filter(([name]) => name !== "X-Amz-Signature")
    .sort(([one], [other]) => (one < other ? -1 : 1))
    .map((pair) => pair.map(encode).join("="))
    .join("&");
  const request = [method, url.pathname, query, `host:${url.host}\n`, "host", "UNSIGNED-PAYLOAD"].join("\n");
  const scope = (url.searchParams.get("X-Amz-Credential") ?? "").split("/").slice(1);
  const statement = [ALGORITHM, url.searchParams.get("X-Amz-Date"), scope.join("/"), sha256(request)].join("\n");
  return [...scope, statement]
    .reduce<Buffer>(
      (key, part) => createHmac("sha256", key).update(part).digest(),
      Buffer.from(`AWS4${SECRET_ACCESS_KEY}`),
    )
    .toString("hex");
}

/** Percent-encodes all but letters, digits and "-._~", as AWS does. */
export function encode(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}
