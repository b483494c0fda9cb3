import { createHmac, generateKeyPairSync, randomBytes } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { rename } from "node:fs/promises";
import { join } from "node:path";
import { syncFolder, writeDurably } from "../host/files.js";
import { storageError } from "./database.js";

const FORMAT_VERSION = 1;
const FIELDS = ["public_key", "secret_key", "token_key"] as const;
type Stored = Readonly<Record<(typeof FIELDS)[number], string>>;

/** The service's own secrets. They are made at its first start, and kept, since its TCP endpoint names one. */
export class Keys {
  /** CURVE's pair, in hex. */
  readonly publicKey: string;
  readonly secretKey: string;
  readonly #tokenKey: string;

  private constructor(stored: Stored) {
    this.publicKey = stored.public_key;
    this.secretKey = stored.secret_key;
    this.#tokenKey = stored.token_key;
  }

  static async open(folder: string): Promise<Keys> {
    const path = join(folder, "keys.json");
    try {
      if (!existsSync(path)) {
        await writeDurably(`${path}.new`, JSON.stringify({ format_version: FORMAT_VERSION, ...generate() }), 0o600);
        await rename(`${path}.new`, path);
        await syncFolder(folder);
      }
      return new Keys(parse(readFileSync(path, "utf8")));
    } catch (error) {
      throw storageError(error, `use ${path}`);
    }
  }

  /** A secret that the same `parts` always give again, so that it need not be stored. */
  derive(...parts: readonly (string | number)[]): string {
    return createHmac("sha256", this.#tokenKey).update(JSON.stringify(parts)).digest("hex");
  }
}

function generate(): Stored {
  const { x = "", d = "" } = generateKeyPairSync("x25519").privateKey.export({ format: "jwk" });
  const hex = (text: string): string => Buffer.from(text, "base64url").toString("hex");
  return { public_key: hex(x), secret_key: hex(d), token_key: randomBytes(32).toString("hex") };
}

function parse(text: string): Stored {
  let stored: (Stored & { format_version: number }) | undefined;
  try {
    stored = JSON.parse(text);
  } catch {
    // Not passed on, as the parser's message quotes the file.
  }
  if (stored && stored.format_version > FORMAT_VERSION) throw new Error("it is from a newer release. Upgrade QRMI");
  if (stored && FIELDS.every((field) => /^[0-9a-f]{64}$/.test(stored[field]))) return stored;
  throw new Error("it is damaged. Restore it, or delete it and hand out the new TCP endpoint");
}
