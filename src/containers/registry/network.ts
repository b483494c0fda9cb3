import { readdirSync } from "node:fs";
import { join } from "node:path";
import type { Dispatcher } from "undici";
import { QrmiError } from "../../core/errors.js";
import { PROSE } from "../../core/text.js";
import { ifThere, readText } from "../../host/files.js";
import type { Environment } from "../../host/settings.js";
import { certificatesIn } from "../../http/certificates.js";
import { createDispatcher } from "../../http/transport.js";
import type { Settings } from "../settings.js";

/** Where a site installs its own authority, on Debian and on Red Hat. Node does not look there. */
const SYSTEM_BUNDLES = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt"];

/** Connections with the proxies and certificates that enroot's settings name. */
export function connectionsFor({ env, connectTimeoutSeconds }: Settings): Dispatcher {
  const proxy = (name: string): string | undefined => env[name] || env[name.toUpperCase()];
  const proxies = {
    http_proxy: proxy("http_proxy") ?? proxy("all_proxy"),
    https_proxy: proxy("https_proxy") ?? proxy("all_proxy"),
  };
  // Node forgets NODE_EXTRA_CA_CERTS once it is given any authority.
  const certificates = [...authorities(env), ...certificatesAt(env.NODE_EXTRA_CA_CERTS ?? "")];
  try {
    const network = { certificates, connectTimeoutMs: connectTimeoutSeconds * 1000 };
    return createDispatcher(network, { ...env, ...proxies });
  } catch {
    // The address may hold a password.
    throw new QrmiError(
      "invalid_config",
      "http_proxy, https_proxy or all_proxy is no address such as http://HOST:PORT.",
    );
  }
}

function authorities({ SSL_CERT_FILE: file, SSL_CERT_DIR: folders }: Environment): string[] {
  if (!file && !folders) return SYSTEM_BUNDLES.flatMap(certificatesAt);
  const named = certificatesIn(file ? readText(file, PROSE.all) : "");
  if (file && named.length === 0) {
    throw new QrmiError("invalid_config", `SSL_CERT_FILE names ${file}, which holds no certificate in PEM form.`);
  }
  return [...named, ...(folders ?? "").split(":").flatMap(filesIn).flatMap(certificatesAt)];
}

/** As in OpenSSL, what is missing or unreadable in these places is passed over. */
function filesIn(folder: string): string[] {
  return (ifThere(() => readdirSync(folder)) ?? []).map((name) => join(folder, name));
}

function certificatesAt(path: string): string[] {
  return ifThere(() => certificatesIn(readText(path, PROSE.all))) ?? [];
}
