import { harmless } from "../core/harmless.js";

/** A shorter secret would blank out ordinary words, and is no real one. */
const MIN_SECRET_LENGTH = 10;
const HIDDEN = "[hidden]";

/** A vendor's text as users and logs may see it. Its errors and logs can quote a request, with URLs and headers. */
export function redact(text: string, secrets: Iterable<string> = []): string {
  let clean = text;
  for (const secret of secrets) {
    if (secret.length < MIN_SECRET_LENGTH) continue;
    clean = clean.replaceAll(secret, HIDDEN).replaceAll(encodeURIComponent(secret), HIDDEN);
  }
  return harmless(clean)
    .replace(/(X-Amz-(?:Signature|Credential|Security-Token)(?:=|%3D|["']?: *["']?))[^\s&"'<>\\]+/gi, `$1${HIDDEN}`)
    .replace(/\b(Bearer )[\w.~+/=-]{16,}/g, `$1${HIDDEN}`)
    .replace(/MUNGE:[A-Za-z\d+/=]{16,}:?/g, HIDDEN)
    .replace(/eyJ[\w-]{8,}\.[\w-]{8,}\.[\w-]*/g, HIDDEN)
    .replace(/(:\/\/)[^\s/@:]+:[^\s/@]+@/g, `$1${HIDDEN}@`);
}
