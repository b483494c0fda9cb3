#!/usr/bin/env node
// First, so that it sees the descriptors as they were inherited.
import "../src/host/descriptors.js";
import { readPlainStart } from "./start-flags.js";

// Every rank of a job pays for a container's start, so that loads nothing but the runtime.
const plain = readPlainStart(process.argv.slice(2));
if (plain) {
  const { start } = await import("./commands/container-start.js");
  await start(plain.operands, plain.options).catch(async (error) => (await import("./command-line.js")).report(error));
} else {
  await (await import("./command-line.js")).runCommand();
}
