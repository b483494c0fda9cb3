export interface S3Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
}

const PRINTABLE = /^[\x21-\x7e]+$/;

/** Reads `ID:SECRET` or an AWS credentials file. An error's message follows the file's name, and quotes no secret. */
export function parseS3Credentials(text: string, profile: string | undefined): S3Credentials {
  if (/^[^\S\n]*(\[.*\]|aws_\w+\s*=)/im.test(text)) return fromProfiles(readProfiles(text), profile);
  const [, accessKeyId = "", secretAccessKey = ""] = /^([^:\s]+)\s*:\s*(\S+)$/.exec(unquoted(text)) ?? [];
  if (PRINTABLE.test(accessKeyId) && PRINTABLE.test(secretAccessKey)) return { accessKeyId, secretAccessKey };
  throw new Error("must hold ID:SECRET, or be an AWS credentials file");
}

const folded = (name: string): string => name.normalize().toLowerCase();

function unquoted(text: string): string {
  return text.replace(/^(["'])(.*)\1$/, "$2");
}

function readProfiles(text: string): Map<string, Map<string, string>> {
  const profiles = new Map<string, Map<string, string>>();
  let name = "default";
  for (const line of text.split("\n").map((each) => each.replace(/(^|\s)[#;].*/, "").trim())) {
    name =
      /^\[(.*)\]$/
        .exec(line)?.[1]
        ?.trim()
        .replace(/^profile\s+/i, "") ?? name;
    const [, key, value = ""] = /^(\w+)\s*[=:]\s*(.*)$/.exec(line) ?? [];
    if (key) profiles.set(name, (profiles.get(name) ?? new Map()).set(key.toLowerCase(), unquoted(value)));
  }
  return profiles;
}

function fromProfiles(profiles: Map<string, Map<string, string>>, wanted: string | undefined): S3Credentials {
  const names = [...profiles.keys()];
  const name = wanted ?? (names.length === 1 ? (names[0] as string) : "default");
  const [alike, other] = names.filter((each) => folded(each) === folded(name));
  const profile = profiles.get(name) ?? (alike !== undefined && other === undefined ? profiles.get(alike) : undefined);
  if (!profile) throw new Error(`has no profile [${name}]. Set s3_profile= to one of: ${names.join(", ") || "none"}`);
  const value = (key: string): string => {
    const found = profile.get(key) ?? "";
    if (PRINTABLE.test(found)) return found;
    throw new Error(`has no usable ${key} in [${name}]`);
  };
  return {
    accessKeyId: value("aws_access_key_id"),
    secretAccessKey: value("aws_secret_access_key"),
    ...(profile.get("aws_session_token") ? { sessionToken: value("aws_session_token") } : {}),
  };
}
