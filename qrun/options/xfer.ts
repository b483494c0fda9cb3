import { type Command, Option } from "commander";
import * as parse from "../arguments.js";
import { withArrayOptions } from "./batch.js";
import { JSON_HELP } from "./json.js";

const SOURCE_HELP = "what to copy, as REMOTE:BUCKET/PREFIX, where REMOTE is one of rclone's";
const DEST_HELP = "where to put it, in the same form";

const load = () => import("../commands/xfer.js");
const watch = () => import("../commands/xfer-status.js");

const withRclone = (command: Command): Command =>
  command
    .option(
      "--rclone-image <image>",
      "run rclone from this image, such as rclone/rclone:latest (default: from the PATH)",
    )
    .option("--rclone-config <file>", "the file that defines the remotes (default: rclone's own)", parse.nonEmpty);

const withListing = (command: Command): Command =>
  command
    .option("--extra-lsjson-flags <flags>", "rclone's flags for the listing, such as '--fast-list --include *.json'")
    .addOption(
      new Option("--odd-keys <what>", "with a filter: what to do with keys that rclone cannot list").choices([
        "include",
        "skip",
      ]),
    );

const withRendering = (command: Command): Command =>
  withArrayOptions(withRclone(command), {
    shards: "256",
    atOnce: "32, or 4 with --local",
    attempts: "5",
    cpus: "2",
  }).option("--rclone-flags <flags>", "rclone's flags for the copy (default: '--transfers=16 --checkers=32')");

export function addXfer(program: Command): void {
  const xfer = program.command("xfer").description("copy many objects between S3 stores, with rclone in a job array");
  const onRun = (group: Command, name: string, description: string): Command =>
    group
      .command(name)
      .description(description)
      .requiredOption("--run-dir <dir>", "the run folder, which the nodes must share", parse.nonEmpty);

  const run = onRun(
    xfer,
    "run",
    "list the objects, split them into shards and write the job array's scripts. It is always safe to run again",
  )
    .option("--source <location>", SOURCE_HELP)
    .option("--dest <location>", DEST_HELP)
    .option("--submit", "then submit the array")
    .addOption(
      new Option("--local", "then copy on this machine, with no Slurm, and wait for the end").conflicts("submit"),
    );
  withRendering(withListing(run)).action(async (options) => (await load()).run(options));

  const manifest = xfer
    .command("manifest")
    .description("single steps of `run`: make and split the list of objects to copy");
  const build = manifest
    .command("build")
    .description("list the source's objects in a manifest")
    .requiredOption("--source <location>", SOURCE_HELP)
    .requiredOption("--dest <location>", DEST_HELP)
    .requiredOption("--out <file>", "the manifest to write", parse.nonEmpty);
  withRclone(withListing(build)).action(async (options) => (await load()).build(options));
  manifest
    .command("shard")
    .description("split a manifest into shards of about the same bytes")
    .requiredOption("--in <file>", "the manifest", parse.nonEmpty)
    .requiredOption("--outdir <dir>", "where the shards go: shards/ in the run folder", parse.nonEmpty)
    .option("--num-shards <n>", "how many shards (default: 256)", parse.wholeNumber(1))
    .action(async (options) => (await import("../commands/xfer-shard.js")).shard(options));

  const slurm = xfer.command("slurm").description("single steps of `run`: write and submit the job array");
  withRendering(onRun(slurm, "render", "write the job array's scripts")).action(async (options) =>
    (await load()).render(options),
  );
  onRun(slurm, "submit", "submit the shards that are neither done nor in the queue").action(async (options) =>
    (await load()).submit(options),
  );

  onRun(xfer, "status", "show how far the copy has come")
    .option("--json", JSON_HELP)
    .action(async (options) => void (await (await watch()).status(options)));
  onRun(xfer, "verify", "check the destination against the manifest, and reopen the shards that differ")
    .alias("check")
    .option("--json", JSON_HELP)
    .action(async (options) => (await import("../commands/xfer-verify.js")).verify(options));
  onRun(xfer, "cancel", "cancel the shards that are running or queued").action(async (options) =>
    (await watch()).cancel(options),
  );

  xfer
    .command("work", { hidden: true })
    .description("one attempt at one shard, which worker.sh runs")
    .argument("<dir>")
    .argument("<shard>", "", parse.wholeNumber(0))
    .action(async (dir, shard) => (await load()).work(dir, shard));
  xfer
    .command("rclone", { hidden: true })
    .description("rclone in a container")
    .arguments("<image> <config> [args...]")
    .action(async (image, config, args) => (await import("../commands/xfer-rclone.js")).rclone(image, config, args));
}
