/** What an argument or a flag's value stands for. commander knows only its choices, and the name in its <brackets>. */
import { type Argument, type Command, Option } from "commander";
import { USAGE_KEYS } from "../../src/core/usage.js";
import { TYPE_NAMES } from "../../src/emulators/settings.js";

export type Live = "qpus" | "tasks" | "containers" | "environments" | "runs";

export interface Kind {
  /** What the shell itself offers, at least where nothing else fits. */
  readonly paths?: "files" | "folders" | "commands";
  readonly live?: Live;
  readonly words?: readonly string[];
  /** Several may be given, with commas between. */
  readonly isList?: boolean;
}

const FILES: Kind = { paths: "files" };
const FOLDERS: Kind = { paths: "folders" };
const QPUS: Kind = { live: "qpus" };
const CONTAINERS: Kind = { live: "containers" };
const CONTAINERS_OR_FILES: Kind = { ...CONTAINERS, ...FILES };

const BY_PLACEHOLDER: Record<string, Kind> = {
  ...Object.fromEntries(["file", "payload", "payloads", "script", "path", "image", "to"].map((name) => [name, FILES])),
  ...Object.fromEntries(["dir", "out", "folder"].map((name) => [name, FOLDERS])),
  "file[:mountpoint]": FILES,
  "source[:target[:options]]": FILES,
  command: { paths: "commands" },
  edf: { live: "environments", ...FILES },
  id: { live: "tasks" },
  run: { live: "runs", ...FOLDERS },
};

/** By the command and the flag or argument, where the placeholder would mislead or says too little. */
export const BY_PLACE: Record<string, Kind> = {
  "target name": QPUS,
  "hold --qpu": { ...QPUS, isList: true },
  "sweep run --qpu": { ...QPUS, isList: true },
  "admin drain name": QPUS,
  "admin resume name": QPUS,
  "admin usage --by": { words: USAGE_KEYS, isList: true },
  "emulate type": { words: [...new Set(TYPE_NAMES.values())] },
  "container start operands": CONTAINERS_OR_FILES,
  "container exec pid|name": CONTAINERS,
  "container export name": CONTAINERS,
  "container remove name": CONTAINERS,
  "container bundle image": CONTAINERS_OR_FILES,
};

export const pathOf = (command: Command): string[] =>
  command.parent ? [...pathOf(command.parent), command.name()] : [];

export const placeName = (command: Command, slot: Option | Argument): string =>
  [...pathOf(command), slot instanceof Option ? slot.long : slot.name()].join(" ");

/** `taken` is how many words a list of arguments has had, and `given` are the flags so far. */
export function kindOf(command: Command, slot: Option | Argument, taken: number, given: readonly Option[]): Kind {
  if (slot.argChoices) return { words: slot.argChoices };
  const place = placeName(command, slot);
  const name = slot instanceof Option ? (/<(.*)>/.exec(slot.flags)?.[1] ?? "") : slot.name();
  if (name === "operands") {
    const words = taken + (given.some(({ long }) => long === "--environment") ? 1 : 0);
    if (words > 0) return { paths: words === 1 ? "commands" : "files" };
  }
  if (name === "command" && taken > 0) return FILES;
  if (slot instanceof Option && name === "id") return {};
  return BY_PLACE[place] ?? (place.endsWith("--qpu") ? QPUS : (BY_PLACEHOLDER[name] ?? {}));
}
