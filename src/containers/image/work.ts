import type { Settings } from "../settings.js";

/** What every long job on an image is given. */
export interface Work {
  readonly settings: Settings;
  /** Stops the job, which then throws the signal's reason and leaves nothing half made. */
  readonly signal?: AbortSignal | undefined;
  readonly onProgress?: ((text: string) => void) | undefined;
  readonly onWarning?: ((text: string) => void) | undefined;
  /** Absent where nobody can be asked. */
  readonly askPassword?: ((prompt: string) => Promise<string>) | undefined;
}

/** Megabytes, as "12 of 340 MB". */
export function amount(done: number, total: number): string {
  return `${Math.floor(done / 1e6)} of ${Math.ceil(total / 1e6)} MB`;
}
