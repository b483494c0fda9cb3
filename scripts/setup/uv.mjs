// Installs Python packages with uv, which takes seconds where pip takes minutes, from the sources that pip would use.
import { existsSync } from "node:fs";
import { run, say, succeeds } from "./step.mjs";

/** @typedef {(python: string, args: string[]) => Promise<unknown>} Installer */

/** @type {(value: string) => string[]} */
const words = (value) => value.split(/\s+/).filter(Boolean);

/**
 * pip's settings as uv's variables. They are not arguments, since a URL may hold a password.
 * @type {Record<string, (value: string) => NodeJS.ProcessEnv>}
 */
const TRANSLATIONS = {
  "index-url": (value) => ({ UV_INDEX_URL: value }),
  "extra-index-url": (value) => ({
    UV_EXTRA_INDEX_URL: words(value).join(" "),
    // pip takes the best version from any index.
    UV_INDEX_STRATEGY: "unsafe-best-match",
  }),
  // pip passes over a folder that is not there.
  "find-links": (value) => ({
    UV_FIND_LINKS:
      words(value)
        .filter((place) => place.includes("://") || existsSync(place))
        .join(",") || undefined,
  }),
  "trusted-host": (value) => ({ UV_INSECURE_HOST: words(value).join(" ") }),
  cert: (value) => ({ SSL_CERT_FILE: value }),
  timeout: (value) => ({ UV_HTTP_TIMEOUT: String(Math.ceil(Number(value))) }),
};

/** These have no bearing on what is installed, or from where. */
const IMMATERIAL =
  /^(break-system-packages|(no-)?cache-dir|disable-pip-version-check|no-color|no-input|progress-bar|quiet|require-virtualenv|retries|root-user-action|verbose)$/;

/**
 * Gives null if pip has a setting that uv might not honour.
 * @param {string} listing what `pip config list` prints
 */
function uvSettings(listing) {
  /** @type {NodeJS.ProcessEnv} */
  const env = { UV_NO_CONFIG: "1" };
  // In rising order of precedence.
  for (const section of ["global", "install", ":env:"]) {
    for (const [, name = "", value = ""] of listing.matchAll(new RegExp(`^${section}\\.([^=]+)=.(.*).$`, "gm"))) {
      const translate = TRANSLATIONS[name.replace(/^default-/, "")];
      if (translate) Object.assign(env, translate(value.replaceAll("\\n", " ").trim()));
      else if (!IMMATERIAL.test(name)) return null;
    }
  }
  return env;
}

/**
 * Like uv, it leaves modules uncompiled: that would take longer than the rest, and the tests import few of them.
 * @type {Installer}
 */
async function installWithPip(python, args) {
  if (!succeeds(python, ["-m", "pip", "--version"])) await run(python, ["-m", "ensurepip"]);
  return run(python, ["-m", "pip", "install", "--no-compile", ...args]);
}

/**
 * Puts uv beside `host`, a Python that has pip. Whatever uv cannot do is left to pip.
 * @param {string} host
 * @returns {Promise<Installer>}
 */
export async function quickInstaller(host) {
  const settings = uvSettings(await run(host, ["-m", "pip", "config", "list"]));
  if (!settings) return installWithPip;
  const usersOwn = Object.keys(process.env).filter((name) => name.startsWith("UV_") && name !== "UV_CACHE_DIR");
  const env = { ...Object.fromEntries(usersOwn.map((name) => [name, undefined])), ...settings };
  /** @type {Promise<unknown> | undefined} */
  let uv;
  return async (python, args) => {
    try {
      uv ??= run(host, ["-m", "pip", "install", "--only-binary=uv", "uv~=0.13.15"]);
      await uv;
      await run(host, ["-m", "uv", "pip", "install", "--python", python, ...args], env);
    } catch {
      say(`uv could not install for ${python}, so pip will, more slowly`);
      await installWithPip(python, args);
    }
  };
}
