import type { Work } from "../image/work.js";
import type { ContainerStore } from "./container-store.js";
import { FolderStore } from "./folder-store.js";
import { OverlayStore } from "./overlay/overlay-store.js";
import { ZfsStore } from "./zfs/zfs-store.js";

export async function openStore(work: Work): Promise<ContainerStore> {
  switch (work.settings.storageBackend) {
    case "dir":
      return new FolderStore(work.settings.dataPath);
    case "overlay":
      return new OverlayStore(work);
    case "zfs":
      return ZfsStore.open(work);
  }
}
