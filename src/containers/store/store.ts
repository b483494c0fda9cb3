import type { ContainerStore } from "./container-store.js";
import { FolderStore } from "./folder-store.js";

export type { ContainerStore };

export function openStore(settings: { readonly dataPath: string }): ContainerStore {
  return new FolderStore(settings.dataPath);
}
