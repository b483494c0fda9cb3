import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";

/** A folder that is deleted when the test ends. */
export function scratch(parent = tmpdir()) {
  const folder = mkdtempSync(join(parent, "qrmi-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

export function scratchFile(name: string, content: string | Buffer) {
  const path = join(scratch(), name);
  writeFileSync(path, content);
  return path;
}

/** Waits for a state that no event announces. */
export function eventually<T>(probe: () => T | Promise<T>) {
  return vi.waitUntil(probe, { timeout: 60_000, interval: 20 });
}
