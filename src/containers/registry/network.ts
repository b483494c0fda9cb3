import { readdirSync } from "node:fs";
import { join } from "node:path";
import type { Dispatcher } from "undici";
import { QrmiError } from "../../core/errors.js";
import { readCertificates } from "../../http/certificates.js";
import { createDispatcher } from "../../http/transport.js";
import type { Settings } from "../settings.js";

/** Connections with the proxies and certificates that enroot's settings name. */
export function connectionsFor({ env, connectTimeoutSeconds }: Settings): Dispatcher {
  const proxy = (name: string): string | undefined => env[name] || env[name.toUpperCase()];
  const proxies = {
    http_proxy: proxy("http_proxy") ?? proxy("all_proxy"),
    https_proxy: proxy("https_proxy") ?? proxy("all_proxy"),
  };
  const certificates = [
    ...(env.SSL_CERT_FILE ? readCertificates(env.SSL_CERT_FILE) : []),
    ...(env.SSL_CERT_DIR ?? "").split(":").filter(Boolean).flatMap(certificatesIn),
    ...(env.SSL_CERT_FILE || env.SSL_CERT_DIR ? [] : SYSTEM_BUNDLES.flatMap(certificatesIfAny)),
  ];
  try {
    const network = { certificates: [...new Set(certificates)], connectTimeoutMs: connectTimeoutSeconds * 1000 };
    return createDispatcher(network, { ...env, ...proxies });
  } catch {
    // The address may hold a password.
    throw new QrmiError(
      "invalid_config",
      "http_proxy, https_proxy or all_proxy is no address such as http://HOST:PORT.",
    );
  }
}

/** Where a site installs its own authority, on Debian and on Red Hat. Node does not look there. */
const SYSTEM_BUNDLES = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt"];

function certificatesIn(folder: string): string[] {
  try {
    return readdirSync(folder).flatMap((name) => certificatesIfAny(join(folder, name)));
  } catch {
    // As OpenSSL does with a folder that is missing.
    return [];
  }
}

function certificatesIfAny(path: string): string[] {
  try {
    return readCertificates(path);
  } catch {
    return [];
  }
}
