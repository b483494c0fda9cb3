import { makeFolder } from "../../host/files.js";
import { withDraft } from "../store/draft.js";
import { failedTo } from "../store/faults.js";
import { TEMP_ADVICE } from "./layers/bytes.js";
import type { Work } from "./work.js";

/** Lends an empty private folder. */
export function withTempFolder<T>({ settings }: Work, use: (folder: string) => Promise<T>): Promise<T> {
  return withDraft(settings.tempPath, async (folder) => {
    try {
      makeFolder(folder, 0o700);
      return await use(folder);
    } catch (error) {
      throw failedTo(`write in ${settings.tempPath}`, error, TEMP_ADVICE);
    }
  });
}
