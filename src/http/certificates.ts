import { X509Certificate } from "node:crypto";
import { createSecureContext, rootCertificates, type SecureContext } from "node:tls";
import { QrmiError } from "../core/errors.js";
import { PROSE } from "../core/text.js";
import { readText } from "../host/files.js";

export function certificatesIn(text: string): string[] {
  const found = text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  // OpenSSL takes no indented or blank lines.
  return found.map((each) =>
    each
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean)
      .join("\n"),
  );
}

let last: { readonly key: string; readonly context: SecureContext } | undefined;

/** Trusts these beside Node's own. Making a context takes tens of milliseconds, so connections share one. */
export function contextTrusting(certificates: readonly string[]): SecureContext {
  const distinct = new Map([...rootCertificates, ...certificates].map((text) => [text.replace(/\s/g, ""), text]));
  const key = [...distinct.keys()].join();
  if (last?.key !== key) last = { key, context: createSecureContext({ ca: [...distinct.values()] }) };
  return last.context;
}

export function readCertificates(path: string): string[] {
  const certificates = certificatesIn(readText(path, PROSE.all));
  try {
    for (const certificate of certificates) new X509Certificate(certificate);
    if (certificates.length > 0) return certificates;
  } catch {}
  throw new QrmiError(
    "invalid_config",
    `${path} does not hold certificates in PEM form. Convert it with openssl x509.`,
  );
}
