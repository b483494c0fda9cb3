import type { Work } from "../src/containers/image/work.js";
import { readSettings } from "../src/containers/settings.js";
import { interruptible } from "./exit.js";
import { askSecret } from "./terminal/ask.js";
import { notice } from "./terminal/print.js";
import { withProgress } from "./terminal/progress.js";

export interface ArchOption {
  readonly arch?: string;
}

/** Runs a job on an image with the user's settings, progress on the terminal, and a clean stop on Ctrl-C. */
export async function withImageWork<T>(job: (work: Work) => Promise<T>, settings = readSettings()): Promise<T> {
  const warnings: string[] = [];
  try {
    return await interruptible((signal) =>
      withProgress((onProgress) => {
        const askPassword = (prompt: string): Promise<string> => {
          onProgress("");
          return askSecret(prompt, signal);
        };
        const onWarning = (text: string): void => void warnings.push(text);
        return job({
          settings,
          signal,
          onProgress,
          onWarning,
          askPassword: process.stdin.isTTY ? askPassword : undefined,
        });
      }),
    );
  } finally {
    for (const warning of warnings) notice(`warning: ${warning}`);
  }
}
