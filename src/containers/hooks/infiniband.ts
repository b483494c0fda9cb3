/** Shows the container only the InfiniBand adapters that MELLANOX_VISIBLE_DEVICES names. */
import { existsSync, readFileSync, realpathSync } from "node:fs";
import { QrmiError } from "../../core/errors.js";
import { namesIn } from "../../host/files.js";
import { mountSteps } from "../runtime/mounts.js";
import { link, type Step } from "../runtime/plan.js";
import { bindMount, tmpfsMount } from "../start/request.js";

const CLASSES = ["infiniband", "infiniband_verbs", "infiniband_mad"].map((name) => `/sys/class/${name}`);

/** The adapter that an entry of one of the classes belongs to. Undefined for a file such as abi_version. */
function adapterOf(folder: string, name: string): string | undefined {
  if (folder === CLASSES[0]) return name;
  return existsSync(`${folder}/${name}/ibdev`) ? readFileSync(`${folder}/${name}/ibdev`, "utf8").trim() : undefined;
}

function chosenAdapters(wanted: string): string[] {
  const [folder = ""] = CLASSES;
  // Numbered by their place on the bus.
  const all = namesIn(folder).sort((a, b) =>
    realpathSync(`${folder}/${a}`) < realpathSync(`${folder}/${b}`) ? -1 : 1,
  );
  if (wanted === "all") return all;
  return (wanted === "none" ? [] : wanted.split(",")).map((each) => {
    const word = each.trim();
    const adapter = /^\d+$/.test(word) ? all[+word] : all.find((name) => name === word);
    if (adapter) return adapter;
    const present = all.map((name, index) => `${index} (${name})`).join(", ") || "no InfiniBand adapter";
    throw new QrmiError("invalid_input", `MELLANOX_VISIBLE_DEVICES names "${word}", but this machine has ${present}.`);
  });
}

export function infinibandSteps(wanted: string | undefined): Step[] {
  if (!wanted || wanted === "void") return [];
  const chosen = chosenAdapters(wanted);
  const nodes = chosen.length > 0 ? ["rdma_cm"] : [];
  const classes = CLASSES.filter((folder) => existsSync(folder)).flatMap((folder) => [
    ...mountSteps(tmpfsMount(folder, ["mode=755"])),
    ...namesIn(folder).flatMap((name) => {
      const [path, adapter] = [`${folder}/${name}`, adapterOf(folder, name)];
      if (adapter === undefined) return mountSteps(bindMount(path, path, ["ro"]));
      if (!chosen.includes(adapter)) return [];
      nodes.push(name);
      return link(path, realpathSync(path));
    }),
  ]);
  if (!existsSync("/dev/infiniband")) return classes;
  const devices = nodes.map((name) => `/dev/infiniband/${name}`).filter((path) => existsSync(path));
  return [
    ...classes,
    ...[tmpfsMount("/dev/infiniband", ["mode=755"]), ...devices.map((path) => bindMount(path))].flatMap((each) =>
      mountSteps(each),
    ),
  ];
}
