import { z } from "zod";
import type { Finding, Place } from "../../config/type.js";
import { address, path, word } from "../../config/values.js";
import { bucketAddress } from "../../s3/address.js";
import { parseS3Credentials, type S3Credentials } from "../../s3/credentials.js";
import { crn, IBM_SETTINGS, parseApiKey } from "../ibm/settings.js";
import { readSecret, reviewSecret, type SecretSetting } from "../vendor/secret.js";
import { reviewNetwork } from "../vendor/settings.js";

export const SETTINGS = IBM_SETTINGS.extend({
  url: address,
  da_crn: crn,
  da_apikey: z.string().optional(),
  da_apikey_file: path.optional(),
  s3_url: address,
  s3_bucket: word.optional(),
  s3_qpu_url: address.optional(),
  s3_region: z
    .string()
    .regex(/^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/i, "must be a region, such as us-east")
    .default("us-east-1"),
  s3_accesstoken: z.string().optional(),
  s3_accesstoken_file: path.optional(),
  s3_access_key_id: word.optional(),
  s3_secret_access_key: word.optional(),
  s3_profile: z.string().min(1, "must name a profile").optional(),
});

export type Settings = z.output<typeof SETTINGS>;

export function apiKeySetting({ da_apikey, da_apikey_file }: Settings): SecretSetting<string> {
  return { key: "da_apikey", inline: da_apikey, file: da_apikey_file, parse: parseApiKey };
}

export function s3Setting(settings: Settings): SecretSetting<S3Credentials> {
  const { s3_accesstoken, s3_accesstoken_file, s3_access_key_id: id, s3_secret_access_key: secret } = settings;
  const inline = s3_accesstoken ?? (id && secret && `${id}:${secret}`);
  const parse = (text: string): S3Credentials => parseS3Credentials(text, settings.s3_profile);
  return { key: "s3_accesstoken", inline, file: s3_accesstoken_file, parse };
}

/** The store's address for the QPU's side, which may be written with the bucket after it, as s3_url is. */
export function qpuEndpoint({ s3_url, s3_qpu_url, s3_bucket }: Settings): string | undefined {
  const bucket = bucketAddress(s3_url, s3_bucket)?.bucket;
  const url = s3_qpu_url === undefined ? undefined : new URL(s3_qpu_url);
  return url?.pathname.split("/")[1] === bucket ? url?.origin : s3_qpu_url;
}

export function review(settings: Settings, place: Place): Finding[] {
  const { url, iam_url, s3_url, s3_bucket, s3_access_key_id: id, s3_secret_access_key: secret } = settings;
  const findings = [
    ...reviewNetwork(settings, place, { url, iam_url, s3_url }),
    ...reviewSecret(apiKeySetting(settings), place, true),
  ];
  const say = (level: Finding["level"], key: string, message: string): unknown =>
    findings.push({ level, key, message });
  if (!bucketAddress(s3_url, s3_bucket))
    say("error", "s3_url", "s3_url= names no bucket. End it with /BUCKET, or add s3_bucket=.");
  if ((id === undefined) !== (secret === undefined)) {
    say(
      "error",
      id ? "s3_access_key_id" : "s3_secret_access_key",
      "s3_access_key_id= and s3_secret_access_key= go together. Add the other.",
    );
  } else if (id && (settings.s3_accesstoken ?? settings.s3_accesstoken_file)) {
    say("error", "s3_access_key_id", "the S3 credentials are given twice. Remove this key and its secret.");
  } else {
    findings.push(...reviewSecret(s3Setting(settings), place, true));
  }
  try {
    if (readSecret(s3Setting(settings), place.folder).sessionToken) {
      say(
        "warning",
        "s3_accesstoken_file",
        "these S3 credentials are temporary, and a job that outlasts them cannot deliver its result. Use a lasting key.",
      );
    }
  } catch {}
  return findings;
}
