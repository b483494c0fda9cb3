import { answerRemote } from "../../src/containers/store/zfs/remote.js";
import { withImageWork } from "../image-work.js";

export async function stream(protocol: string, verb: string, name: string): Promise<void> {
  await withImageWork((work) => answerRemote(protocol, verb, name, work));
}
