import { X509Certificate } from "node:crypto";
import { QrmiError } from "../core/errors.js";
import { readText } from "../host/files.js";

export function readCertificates(path: string): string[] {
  const certificates = readText(path).match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  try {
    for (const certificate of certificates) new X509Certificate(certificate);
    if (certificates.length > 0) return certificates;
  } catch {}
  throw new QrmiError(
    "invalid_config",
    `${path} does not hold certificates in PEM form. Convert it with openssl x509.`,
  );
}
