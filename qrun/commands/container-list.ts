import { readSettings } from "../../src/containers/settings.js";
import { type Listed, type ListedProcess, listContainers } from "../../src/containers/start/listing.js";
import { openCatalogue } from "../../src/containers/store/catalogue.js";
import { type JsonOption, localTime, print, printJson, table } from "../terminal/print.js";

const HEADINGS = ["NAME", "PID", "COMM", "STATE", "STARTED", "TIME", "MNTNS", "USERNS", "COMMAND"];

/** Scripts split these lines at spaces, so only the last cell may hold one. */
function cells({
  pid,
  name,
  state,
  started,
  elapsedSeconds,
  mountNamespace,
  userNamespace,
  command,
}: ListedProcess): (string | number)[] {
  const clock = `${Math.floor(elapsedSeconds / 60)}:${String(elapsedSeconds % 60).padStart(2, "0")}`;
  const since = localTime(started).replace(" ", "T");
  return [
    pid,
    name.replace(/\s/g, "_"),
    state,
    since,
    clock,
    mountNamespace,
    userNamespace,
    command.join(" ").replace(/\s/g, " "),
  ];
}

function rowsOf({ name, running }: Listed): (string | number)[][] {
  return running.length > 0 ? running.map((each) => [name, ...cells(each)]) : [[name]];
}

export function list({ fancy, json }: JsonOption & { readonly fancy?: boolean }): void {
  const settings = readSettings();
  if (json) printJson(listContainers(settings));
  else if (fancy) print(table([HEADINGS, ...listContainers(settings).flatMap(rowsOf)]));
  else for (const name of openCatalogue(settings).names()) print(name);
}
