/** Lanes as Slurm's licences. */
import { QrmiError } from "../core/errors.js";
import type { Mode } from "../core/lease.js";
import type { Policy, ResourceDefinition } from "../core/resource.js";

/** Counts by name. */
export type Licenses = ReadonlyMap<string, number>;

/** All that its licences depend on. */
type Licensed = Pick<ResourceDefinition, "name" | "lanes"> & { readonly policy: Pick<Policy, "onDemandJobs"> };

export function onDemandLicense(resource: string): string {
  return `${resource}_ondemand`;
}

export function licenseNames(resource: string): string[] {
  return [resource, onDemandLicense(resource)];
}

/** What slurm.conf should have for a resource. */
export function licensesFor({ name, lanes, policy }: Licensed): Licenses {
  return new Map([[name, lanes] as const, [onDemandLicense(name), policy.onDemandJobs] as const].filter(([, n]) => n));
}

/** Newer releases take "a|b" for either licence. That proves neither, and is left out. */
export function parseLicenses(text: string): Licenses {
  const licenses = new Map<string, number>();
  for (const entry of text === "(null)" || text.includes("|") ? [] : text.split(/[,;]/)) {
    const [, name, count = "1"] = /^([^:*=]+)(?:[:*=](\d+))?$/.exec(entry) ?? [];
    if (name) licenses.set(name, (licenses.get(name) ?? 0) + Number(count));
  }
  return licenses;
}

export function formatLicenses(licenses: Licenses): string {
  return [...licenses].map(([name, count]) => `${name}:${count}`).join(",");
}

export function covers(held: Licenses, needed: Licenses): boolean {
  return [...needed].every(([name, count]) => (held.get(name) ?? 0) >= count);
}

/** All that Slurm has of a resource's. `offered` are the cluster's. */
export function allOf(resource: string, offered: Licenses): Licenses {
  return new Map([...offered].filter(([name, total]) => total > 0 && licenseNames(resource).includes(name)));
}

/** What a job must hold to use resources in a mode. */
export function licensesToHold(resources: readonly Licensed[], mode: Mode, offered: Licenses): Licenses {
  const of = ({ name, policy }: Licensed): (readonly [string, number])[] => {
    if (!offered.get(name)) {
      throw new QrmiError(
        "invalid_config",
        `Slurm has no licence for ${name}. Your admin can print the line for slurm.conf with \`qrun admin slurm-config\`.`,
      );
    }
    if (mode !== "on-demand") return mode === "shared" ? [[name, 1]] : [...allOf(name, offered)];
    if (policy.onDemandJobs > 0 && offered.get(onDemandLicense(name))) return [[onDemandLicense(name), 1]];
    throw new QrmiError("permission_denied", `this site does not offer ${name} on demand. Use shared or exclusive.`);
  };
  return new Map(resources.flatMap(of));
}

/** Where slurm.conf and the resource's config disagree. */
export function describeMismatch(definition: Licensed, offered: Licenses): string | null {
  const [wanted, found] = [licensesFor(definition), allOf(definition.name, offered)];
  if (covers(found, wanted) && covers(wanted, found)) return null;
  const has = formatLicenses(found) || "no licence";
  return `Slurm has ${has} for ${definition.name}, and its config needs ${formatLicenses(wanted)}.`;
}
