/** scripts/cli-reference.ts knows the plain `--json` by these words. */
export const JSON_HELP = "print JSON, for scripts";
