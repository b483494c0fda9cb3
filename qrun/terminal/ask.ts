import { createInterface } from "node:readline";
import { Writable } from "node:stream";
import { oneLine } from "../../src/core/harmless.js";
import { Interrupted } from "../exit.js";

/** Reads a line from the terminal without showing it. */
export async function askSecret(prompt: string, signal: AbortSignal): Promise<string> {
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  const lines = createInterface({ input: process.stdin, output: nowhere, terminal: true, historySize: 0, signal });
  process.stderr.write(`\r\x1b[K${oneLine(prompt)}`);
  try {
    return await new Promise((resolve, reject) => {
      lines.on("line", resolve).on("close", () => (signal.aborted ? reject(signal.reason) : resolve("")));
      lines.on("SIGINT", () => reject(new Interrupted("SIGINT")));
    });
  } finally {
    lines.close();
    process.stderr.write("\n");
  }
}

/** Questions of yes or no, answered on standard input, which may be a pipe. Undefined means that it has ended. */
export function questioner(): { ask(question: string): Promise<boolean | undefined>; close(): void } {
  const reader = createInterface({ input: process.stdin, terminal: false });
  const lines = reader[Symbol.asyncIterator]();
  return {
    async ask(question) {
      process.stderr.write(`${oneLine(question)} [y/N] `);
      const { done, value } = await lines.next();
      if (done || !process.stdin.isTTY) process.stderr.write("\n");
      return done ? undefined : /^y(es)?$/i.test(value.trim());
    },
    close: () => reader.close(),
  };
}
