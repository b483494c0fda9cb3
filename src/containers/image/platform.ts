import { machine } from "node:os";
import { QrmiError } from "../../core/errors.js";

export interface Platform {
  readonly os?: string | undefined;
  readonly architecture?: string | undefined;
  readonly variant?: string | undefined;
}

/** From the kernel's and Debian's names to OCI's. */
const ALIASES: Record<string, string> = {
  x86_64: "amd64",
  aarch64: "arm64",
  ppc64el: "ppc64le",
  i386: "386",
  i686: "386",
  armv7l: "arm/v7",
  armhf: "arm/v7",
  armv6l: "arm/v6",
};
/** What an entry with no variant means. */
const BASE_VARIANTS: Record<string, string> = { amd64: "v1", arm64: "v8", arm: "v7" };

/** Takes x86_64, amd64, arm/v7 or linux/arm64. By default this machine's. */
export function parsePlatform(text: string = machine()): Platform {
  const bare = text.toLowerCase().replace(/^linux\//, "");
  const [, architecture, variant] = /^(\w+)(?:\/([\w.]+))?$/.exec(ALIASES[bare] ?? bare) ?? [];
  if (architecture) return { os: "linux", architecture, variant };
  throw new QrmiError("invalid_input", `"${text}" is no architecture. Write x86_64, aarch64, ppc64le or arm/v7.`);
}

export function platformName({ os, architecture, variant }: Platform): string {
  return [os, architecture, variant].filter(Boolean).join("/");
}

/** A higher variant is never taken in place of the wanted one, as its instructions may be missing here. */
export function fits(offered: Platform, wanted: Platform): boolean {
  const variantOf = ({ architecture = "", variant }: Platform): string =>
    variant || (BASE_VARIANTS[architecture] ?? "");
  const architecture = ALIASES[offered.architecture ?? ""] ?? offered.architecture;
  return offered.os === wanted.os && architecture === wanted.architecture && variantOf(offered) === variantOf(wanted);
}
