import type { Command } from "commander";
import * as parse from "../arguments.js";

const URI_HELP =
  "docker://[USER@][REGISTRY#]IMAGE[:TAG][@DIGEST], dockerd://IMAGE, podman://IMAGE, or an archive or OCI layout: " +
  "oci-archive:FILE[:TAG], docker-archive:FILE[:TAG], oci:FOLDER[:TAG]";
const REPLACE_FILE = "replace a file that exists";
const REPLACE_CONTAINER = "replace a container that exists";

export function addImageCommands(container: Command): void {
  const onImage = (name: string, description: string): Command =>
    container
      .command(name)
      .description(description)
      .argument("<uri>", URI_HELP)
      .option("-a, --arch <arch>", "such as x86_64, aarch64 or arm/v7 (default: this machine's)", parse.name);

  onImage("import", "make a squashfs file of an image")
    .option("-o, --output <file>", "the file to write (default: IMAGE+TAG.sqsh)", parse.name)
    .option("-f, --force", REPLACE_FILE)
    .action(async (uri, options) => (await import("../commands/container-import.js")).importTo(uri, options));

  onImage("load", "make a named container of an image, with no squashfs file between")
    .option("-n, --name <name>", "the container's name (default: IMAGE+TAG)", parse.name)
    .option("-f, --force", REPLACE_CONTAINER)
    .action(async (uri, options) => (await import("../commands/container-load.js")).load(uri, options));

  onImage("digest", "print the digest of an image's manifest").action(async (uri, options) =>
    (await import("../commands/container-digest.js")).digest(uri, options),
  );

  container
    .command("create")
    .description("unpack a squashfs file as a named container")
    .argument("<image>", "a squashfs file")
    .option("-n, --name <name>", "the container's name (default: the file's, less .sqsh)", parse.name)
    .option("-f, --force", REPLACE_CONTAINER)
    .action(async (image, options) => (await import("../commands/container-create.js")).create(image, options));

  container
    .command("export")
    .description("pack a named container as a squashfs file")
    .argument("<name>", "from `qrun container list`")
    .option("-o, --output <file>", "the file to write (default: NAME.sqsh)", parse.name)
    .option("-f, --force", REPLACE_FILE)
    .action(async (name, options) => (await import("../commands/container-export.js")).exportTo(name, options));

  container
    .command("remove")
    .description("delete named containers")
    .argument("<name...>", "from `qrun container list`")
    .option("-f, --force", "do not ask, and delete even one that is running")
    .action(async (names, options) => (await import("../commands/container-remove.js")).remove(names, options));
}

export function addVenv(program: Command): void {
  program
    .command("venv")
    .description("Python environments as single files, for --venv")
    .command("pack")
    .description("pack a virtual or conda environment as a squashfs file")
    .argument("<folder>", "the environment")
    .argument("[file]", "the same as --output")
    .option("-o, --output <file>", "the file to write (default: the folder's name, with .sqsh)", parse.name)
    .option("-f, --force", REPLACE_FILE)
    .option("--no-compile", "do not first write the bytecode that the environment lacks")
    .action(async (folder, file, options) => (await import("../commands/venv-pack.js")).pack(folder, file, options));
}
