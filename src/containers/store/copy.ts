/** The command that copies a tree as the caller's own, with its modes, times and hard links. `to` may be an empty folder. */
export function copyCommand(from: string, to: string): [string, ...string[]] {
  return ["cp", "-RT", "--preserve=mode,timestamps,links", from, to];
}
