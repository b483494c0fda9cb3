/** The `defaults` list of a job file: presets for its execution and deployment, which the file overrides. */
import { existsSync, readdirSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { suggest } from "../../core/wording.js";
import { asStored } from "../../host/lookalike.js";
import { PACKAGE_ROOT } from "../../host/package.js";
import { type Environment, siteFolder } from "../../host/settings.js";
import { childOf, type Entry, overlaid, readDocument } from "./document.js";

const GROUPS = ["execution", "deployment"];

export function withPresets(root: Entry, file: string, env: Environment): Entry {
  const defaults = childOf(root, "defaults");
  if (!defaults?.value) return root;
  const refuse = ({ origin }: Entry, message: string): never => {
    throw new QrmiError("invalid_config", `${origin}: ${message}`);
  };
  const form = 'defaults is a list of lines such as "- execution: slurm/default".';
  const folders = [
    dirname(file),
    join(env.XDG_CONFIG_HOME || join(env.HOME || homedir(), ".config"), "qrmi", "presets"),
    join(siteFolder(env), "presets"),
    join(PACKAGE_ROOT, "src", "batch", "workflow", "presets"),
  ];

  let base: Entry | undefined;
  for (const item of Array.isArray(defaults.value) ? defaults.value : refuse(defaults, form)) {
    if (item.value === "_self_") continue;
    for (const [group, entry] of item.value instanceof Map ? item.value : refuse(item, form)) {
      if (!GROUPS.includes(group)) refuse(entry, `there are no presets for "${group}".${suggest(group, GROUPS)}`);
      const name = typeof entry.value === "string" ? entry.value : refuse(entry, form);
      const paths = folders.flatMap((folder) =>
        ["yaml", "yml", "YAML", "YML"].map((end) => join(folder, group, `${name}.${end}`)),
      );
      const known = (): string[] => [...new Set(folders.flatMap((folder) => presetsIn(join(folder, group))))];
      const path =
        paths.map(asStored).find(existsSync) ??
        refuse(entry, `${group} has no preset "${name}".${suggest(name, known())}`);
      base = overlaid(base, {
        origin: entry.origin,
        value: new Map([[group, { ...readDocument(path), origin: entry.origin }]]),
      });
    }
  }
  // A section with nothing under it overrides nothing.
  const own = [...(root.value as Map<string, Entry>)].filter(([, entry]) => entry.value !== null);
  return overlaid(base, { ...root, value: new Map(own) });
}

function presetsIn(folder: string): string[] {
  try {
    return readdirSync(folder, { recursive: true }).flatMap((name) => /^(.+)\.ya?ml$/i.exec(String(name))?.[1] ?? []);
  } catch {
    return [];
  }
}
