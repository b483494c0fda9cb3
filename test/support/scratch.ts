import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { pauseAfter } from "./pause.js";

/** A folder that is deleted when the test ends. */
export function scratch(parent = tmpdir()) {
  const folder = mkdtempSync(join(parent, "qrmi-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

/** For a test that commits thousands of times, and is not about the disk. */
export const scratchInMemory = () => scratch(existsSync("/dev/shm") ? "/dev/shm" : undefined);

export function scratchFile(name: string, content: string | Buffer) {
  const path = join(scratch(), name);
  writeFileSync(path, content);
  return path;
}

/** Waits for a state that no event announces. */
export async function eventually<T>(probe: () => T | Promise<T>) {
  for (const began = Date.now(); Date.now() < began + 60_000; await pauseAfter(Date.now() - began)) {
    const found = await probe();
    if (found) return found;
  }
  throw new Error(`gave up waiting for ${probe}`);
}
