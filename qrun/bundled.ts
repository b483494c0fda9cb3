/** The command line of a .run file. Its script gives the folder that it has made, the file and its checksum. */
import "../src/host/descriptors.js";
import "./no-debugger.js";
import { basename } from "node:path";
import { Command } from "commander";
import { UnpackedBundle } from "../src/containers/bundle/unpacked.js";
import * as parse from "./arguments.js";
import { runBundle } from "./commands/bundled.js";
import { addStartFlags } from "./options/start.js";
import { bearClosedOutput, report } from "./report.js";

const [folder = "", file = "", checksum = "", ...args] = process.argv.slice(2);
const bundle = new UnpackedBundle(folder, file, checksum);
// The program that Linux ran is only the loader.
process.execPath = bundle.node;

bearClosedOutput();

const program = new Command(basename(file))
  .description(bundle.manifest.description ?? `Runs a command in ${bundle.manifest.source}.`)
  .argument("[command...]", "(default: the image's, or a shell)")
  .option("-i, --info", "describe this bundle")
  .option("-k, --keep", "unpack to the target and keep it, and not to a temporary folder")
  .option("-t, --target <dir>", "--keep, in this folder", parse.name)
  .option("-q, --quiet", "show no progress")
  .option("-v, --verify", "check that this machine can run it")
  .option("-x, --extract", "--keep, but run nothing")
  .passThroughOptions()
  .exitOverride()
  .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, "qrun:")) })
  .action((command, options) => runBundle(bundle, command, options));
addStartFlags(program, ["environment", "venv"]);
await program.parseAsync(args, { from: "user" }).catch((error) => report(error));
