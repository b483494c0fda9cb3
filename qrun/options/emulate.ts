import type { Command } from "commander";

export function addEmulate(_program: Command): void {}
