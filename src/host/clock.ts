/** A steady clock. The first use of `performance` would load a dozen of Node's modules, at the start of every command. */
export function uptimeMs(): number {
  return process.uptime() * 1000;
}

/** Stops the whole thread, for code that cannot await. */
export function sleepSync(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}
