import { type Command, Option } from "commander";
import * as parse from "../arguments.js";
import { JSON_HELP } from "./json.js";

const URI_HELP =
  "docker://[USER@][REGISTRY#]IMAGE[:TAG][@DIGEST], dockerd://IMAGE, podman://IMAGE, or an archive or OCI layout: " +
  "oci-archive:FILE[:TAG], docker-archive:FILE[:TAG], oci:FOLDER[:TAG]";
const REPLACE_FILE = "replace a file that exists";
const REPLACE_CONTAINER = "replace a container that exists";

const format = (help: string, other: string): Option =>
  new Option("--format <format>", help).choices(["squashfs", other]);

export function addImageCommands(container: Command): void {
  const onImage = (name: string, description: string): Command =>
    container
      .command(name)
      .description(description)
      .argument("<uri>", URI_HELP)
      .option(
        "-a, --arch <arch>",
        "the image's processor, such as x86_64, aarch64 or arm/v7 (default: this machine's)",
        parse.name,
      );

  onImage("import", "make a squashfs file of an image")
    .option("-o, --output <file>", "the file to write (default: IMAGE+TAG.sqsh)", parse.name)
    .addOption(
      format("a pointer is a small file that names a template (default: pointer on ZFS from a registry)", "pointer"),
    )
    .option("-f, --force", REPLACE_FILE)
    .action(async (uri, options) => (await import("../commands/container-import.js")).importTo(uri, options));

  onImage("load", "make a named container of an image, or of another machine's zfs://[USER@]HOST/NAME")
    .option("-n, --name <name>", "the container's name (default: IMAGE+TAG)", parse.name)
    .option("-f, --force", REPLACE_CONTAINER)
    .action(async (uri, options) => (await import("../commands/container-load.js")).load(uri, options));

  onImage("digest", "print the digest of an image's manifest").action(async (uri, options) =>
    (await import("../commands/container-digest.js")).digest(uri, options),
  );

  container
    .command("create")
    .description("make a named container of an image's file")
    .argument("<image>", "a squashfs file, a pointer or a .zfs stream")
    .option("-n, --name <name>", "the container's name (default: the file's, less .sqsh)", parse.name)
    .option("-f, --force", REPLACE_CONTAINER)
    .action(async (image, options) => (await import("../commands/container-create.js")).create(image, options));

  container
    .command("export")
    .description("pack a named container as a file, or push it to another machine's ZFS store")
    .argument("<name>", "a container, from `qrun container list`")
    .argument("[to]", "the same as --output, or zfs://[USER@]HOST[/NAME]")
    .option("-o, --output <file>", "the file to write (default: NAME.sqsh, or NAME.zfs)", parse.name)
    .addOption(format("the kind of file (default: zfs for a name that ends in .zfs)", "zfs"))
    .option("-f, --force", "replace a file, or a remote container, that exists")
    .action(async (name, to, options) => (await import("../commands/container-export.js")).exportTo(name, to, options));

  container
    .command("bundle")
    .description("make one .run file that starts on any Linux machine, with nothing installed")
    .argument("<image>", "a squashfs file, a pointer or a named container")
    .option("-a, --all", "add your own drop-ins, and the switches in force")
    .option("-c, --checksum", "embed a SHA-256, as every bundle does")
    .option("-d, --desc <text>", "what the bundle's --info shows")
    .option("-o, --output <file>", "the file to write (default: IMAGE.run)", parse.name)
    .option(
      "-t, --target <dir>",
      "where the bundle's --keep unpacks; variables expand as it runs (default: ./BUNDLE)",
      parse.name,
    )
    .option("-f, --force", REPLACE_FILE)
    .action(async (image, options) => (await import("../commands/container-bundle.js")).bundle(image, options));

  container
    .command("remove")
    .description("delete named containers")
    .argument("<name...>", "a container, from `qrun container list`")
    .option("-f, --force", "do not ask, and delete even one that is running")
    .action(async (names, options) => (await import("../commands/container-remove.js")).remove(names, options));

  addTemplates(container);
  container
    .command("stream", { hidden: true })
    .description("the far end of zfs://, which ssh runs")
    .arguments("<protocol> <verb> <name>")
    .action(async (protocol, verb, name) =>
      (await import("../commands/container-stream.js")).stream(protocol, verb, name),
    );
}

function addTemplates(container: Command): void {
  const templates = container
    .command("templates")
    .description("list and prune the unpacked images of a copy-on-write store");
  templates
    .command("list", { isDefault: true })
    .description("list the templates, with their state and size")
    .option("--json", JSON_HELP)
    .action(async (options) => (await import("../commands/container-templates.js")).list(options));
  templates
    .command("prune")
    .description("delete the templates that nothing uses")
    .option("--cold", "only those that are past their warm time")
    .option("--json", JSON_HELP)
    .action(async (options) => (await import("../commands/container-templates.js")).prune(options));
}

export function addVenv(program: Command): void {
  program
    .command("venv")
    .description("pack Python environments as single files, for --venv")
    .command("pack")
    .description("pack a virtual or conda environment as a squashfs file")
    .argument("<folder>", "the environment")
    .argument("[file]", "the same as --output")
    .option("-o, --output <file>", "the file to write (default: the folder's name, with .sqsh)", parse.name)
    .option("-f, --force", REPLACE_FILE)
    .option("--no-compile", "do not first write the bytecode that the environment lacks")
    .action(async (folder, file, options) => (await import("../commands/venv-pack.js")).pack(folder, file, options));
}
