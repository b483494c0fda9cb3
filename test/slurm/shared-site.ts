import { afterAll, afterEach, beforeAll, expect } from "vitest";
import { Emulator } from "../support/emulator.js";
import { FLIP } from "../support/payloads.js";
import { slurmIsMissing, type User } from "./cluster.js";
import { type SiteOptions, SlurmSite } from "./site.js";

export const missing = slurmIsMissing();
export const notice = missing ? ` (${missing})` : "";

export const says = (code: number, message: string) => ({ code, stderr: expect.stringContaining(message) });

/** One site for a group of tests, with a Direct Access emulator and two ordinary users who each have flip.qasm. */
export function sharedSite(
  emulatorArgs: string[],
  options: (emulator: Emulator) => SiteOptions | Promise<SiteOptions>,
) {
  const rig = {} as { site: SlurmSite; direct: Emulator; ada: User; bo: User };
  beforeAll(async () => {
    rig.direct = await Emulator.start("direct-access", ...emulatorArgs);
    rig.site = await SlurmSite.start(await options(rig.direct));
    [rig.ada, rig.bo] = [rig.site.as("nobody"), rig.site.as("games")];
    for (const user of [rig.ada, rig.bo]) user.write("flip.qasm", FLIP);
  });
  afterEach(async () => {
    await rig.direct.clearFaults();
    await rig.site.clear();
    await rig.direct.reset();
  });
  afterAll(() => Promise.all([rig.site?.stop(), rig.direct?.stop()]));
  return rig;
}
