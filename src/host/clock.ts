/** A steady clock. The first use of `performance` would load a dozen of Node's modules, at the start of every command. */
export function uptimeMs(): number {
  return process.uptime() * 1000;
}
