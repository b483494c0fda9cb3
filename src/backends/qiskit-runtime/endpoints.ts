/** Where IBM's cloud is, and which addresses a user may have the service call. */
import { toAddress } from "../../config/values.js";
import { IAM_URL } from "../ibm/settings.js";

export const REGION = /^[a-z]{2}-[a-z]{2,12}$/;

/** What the word "ibm" stands for in allowed_urls. */
const IBM = [
  "https://quantum.cloud.ibm.com",
  "https://*.quantum.cloud.ibm.com",
  IAM_URL,
  "https://private.iam.cloud.ibm.com",
  "https://iam.test.cloud.ibm.com",
];
const REGIONAL = /^https:\/\/(private\.)?(?:[a-z]{2}-[a-z]+\.)?quantum\.cloud\.ibm\.com(?:\/api\/v1)?$/;

export function regionOf(crn: string): string | undefined {
  const region = crn.split(":")[5] ?? "";
  return REGION.test(region) ? region : undefined;
}

/** Whether an address only says "IBM's cloud", so that the instance's region has the last word. */
export function isIbmCloud(url: string): boolean {
  // Qiskit's accounts name the platform rather than its API.
  return REGIONAL.test(url) || url === "https://cloud.ibm.com";
}

export function isPrivate(url: string | undefined): boolean {
  return REGIONAL.exec(url ?? "")?.[1] !== undefined;
}

export function regionalUrl(region: string, asPrivate: boolean): string {
  const host = asPrivate ? `private.${region}.` : region === "us-east" ? "" : `${region}.`;
  return `https://${host}quantum.cloud.ibm.com/api/v1`;
}

export function iamUrlFor(crn: string, url: string): string {
  if (crn.split(":")[2] === "staging") return "https://iam.test.cloud.ibm.com";
  return isPrivate(url) ? "https://private.iam.cloud.ibm.com" : IAM_URL;
}

export function isPattern(text: string): boolean {
  return text === "ibm" || text === "none" || toAddress(text.replace("://*.", "://any.")) !== undefined;
}

/** A pattern fixes scheme, host and port. Its host may begin with "*.", for any name below. */
export function isAllowed(address: string, patterns: readonly string[]): boolean {
  const { protocol, hostname, port } = new URL(address);
  const listed = patterns.flatMap((pattern) => (pattern === "ibm" ? IBM : pattern === "none" ? [] : [pattern]));
  return listed.some((pattern) => {
    const allowed = new URL(pattern.replace("://*.", "://any."));
    const isHost = pattern.includes("://*.")
      ? hostname.endsWith(allowed.hostname.slice(3))
      : hostname === allowed.hostname;
    return isHost && protocol === allowed.protocol && port === allowed.port;
  });
}
