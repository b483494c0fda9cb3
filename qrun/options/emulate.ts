import { type Command, InvalidArgumentError, Option } from "commander";
import { type EmulatorType, TYPE_NAMES } from "../../src/emulators/settings.js";
import * as parse from "../arguments.js";

const DAY_MS = 86_400_000;
const MAX_UID = 2 ** 32 - 2;

export function addEmulate(program: Command): void {
  program
    .command("emulate")
    .description("run a vendor's service on loopback, with a simulator for its QPU")
    .argument("<type>", "direct-access, qiskit-runtime, pasqal-cloud, pasqal-local or iqm-server", emulatorType)
    .option("--port <n>", "the port on 127.0.0.1 (default: a free one)", parse.wholeBetween(0, 65_535))
    .option("--task-ms <n>", "the least time that a task runs", parse.wholeBetween(0, DAY_MS), 0)
    .option(
      "--backend <name>",
      'a backend to offer; repeatable (default: "emulated", or the devices of pasqal-cloud)',
      words,
    )
    .option("--key <key>", 'an API key to accept; repeatable (default: "emulated")', words)
    .option("--token-seconds <n>", "how long an access token lasts", parse.wholeNumber(1), 3600)
    .option("--configuration <file>", "a device, in the vendor's JSON (default: a made-up one)")
    .option("--properties <file>", "an IBM device's calibration")
    .option("--noisy", "add the noise that the calibration describes")
    .option("--seed <n>", "give the same result for the same input", parse.wholeBetween(0, 2 ** 31 - 1))
    .option("--python <path>", "the Python that simulates (default: find or install one)")
    .option("--cancel-ms <n>", "how long a cancel takes, except for qiskit-runtime", parse.wholeBetween(0, DAY_MS), 0)
    .option("--fault <spec>", "a fault such as submit:429:3 or task:slow:5000; repeatable", parse.repeated)
    .option("--json", "print the addresses and keys as one line of JSON")
    .optionsGroup("For direct-access:")
    .option("--lanes <n>", "the jobs that a backend takes at once", parse.wholeNumber(1), 5)
    .addOption(new Option("--lanes-freed-by <event>", "what frees a lane").choices(["delete", "end"]).default("delete"))
    .option("--s3 <url>", "a running S3 server to make the bucket in (default: start moto's)", serverUrl)
    .optionsGroup("For qiskit-runtime:")
    .addOption(
      new Option("--plan <plan>", "open has no dedicated sessions").choices(["premium", "open"]).default("premium"),
    )
    .option("--idle-seconds <n>", "how long a session with no job keeps the QPU", parse.wholeNumber(0), 60)
    .optionsGroup("For pasqal-local:")
    .option("--munge-socket <path>", "the socket of the munged that checks credentials (default: munge's own)")
    .option("--admin-uid <n>", "who may make and end sessions", parse.wholeBetween(0, MAX_UID), 0)
    .option("--allow-uid <n>", "a user who may have a session; repeatable (default: all)", uids)
    .action(async (type, options) => (await import("../commands/emulate.js")).emulate(type, options));
}

function emulatorType(text: string): EmulatorType {
  const type = TYPE_NAMES.get(text);
  if (type) return type;
  throw new InvalidArgumentError(`Choose from: ${[...new Set(TYPE_NAMES.values())].join(", ")}.`);
}

function uids(text: string, earlier: string[] = []): string[] {
  return [...earlier, String(parse.wholeBetween(0, MAX_UID)(text))];
}

/** These go into URLs and into the config line as they are. */
function words(text: string, earlier: string[] = []): string[] {
  if (/^\w[\w.:-]*$/.test(text)) return [...new Set([...earlier, text])];
  throw new InvalidArgumentError(
    'It must consist of letters, digits and "_", with ".", ":" and "-" allowed after the first.',
  );
}

function serverUrl(text: string): string {
  if (URL.canParse(text) && /^https?:\/\/[^/?#@]+\/?$/.test(text)) return text;
  throw new InvalidArgumentError("It must be a server's URL with no bucket, such as http://127.0.0.1:5000.");
}
