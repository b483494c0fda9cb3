/** What a start asks of a copy-on-write store. It is no job of its own: a signal just ends it, and the next use sweeps. */

import { writeSync } from "node:fs";
import { isatty } from "node:tty";
import { QrmiError } from "../../core/errors.js";
import { asNotice } from "../../core/harmless.js";
import type { Work } from "../image/work.js";
import type { Settings } from "../settings.js";
import { fileContent } from "./file-content.js";
import type { OverlayContainer } from "./overlay/container.js";
import { withOwnTemplate } from "./overlay/overlay-store.js";
import { openStore } from "./store.js";
import type { Template } from "./templates/templates.js";
import { ZfsStore } from "./zfs/zfs-store.js";

/** A terminal gets one line to explain the delay. The command's standard error must stay as it came, so no stream is used. */
function workOf(settings: Settings): Work {
  const say = (text: string): void => void writeSync(2, asNotice(text));
  let hasSpoken = !isatty(2);
  const onProgress = (text: string): void => {
    if (hasSpoken || !/^(unpacking|copying|downloading|receiving|waiting)/.test(text)) return;
    hasSpoken = true;
    say("making a template, once. Later starts will find it ready.");
  };
  return { settings, onProgress, onWarning: (text) => say(`warning: ${text}`) };
}

export async function hold(file: string, isWritten: boolean, settings: Settings): Promise<Template> {
  const work = workOf(settings);
  const content = await fileContent(file, work);
  const { templates } = await openStore(work);
  if (!templates) throw new QrmiError("internal", "this store has no templates.");
  return templates.hold(content, isWritten ? "writing" : "reading");
}

export const makeWritable = (folder: string, settings: Settings): Promise<OverlayContainer | undefined> =>
  withOwnTemplate(folder, workOf(settings));

export const mountDataset = async (name: string, settings: Settings): Promise<void> =>
  (await ZfsStore.open(workOf(settings))).mount(name);
