import { configFor, Emulator, type Keys } from "../support/emulator.js";
import { Munge } from "../support/munge.js";
import { Relay } from "../support/relay.js";

export const LANES = 2;
export const USERS_KEY = "a-key-that-a-user-has";

type Act = Parameters<Relay["on"]>[1];

/** The network between the service and one server. */
export class Wire {
  /** The replies to a session's opening that have not reached the service. */
  lostSessions = 0;
  /** How many requests have met trouble. */
  struck = 0;
  /** What happens to each request. It throws to cut the connection. */
  trouble: Act | undefined;

  private constructor(
    readonly name: string,
    readonly relay: Relay,
  ) {}

  static async start(name: string, target: string) {
    const wire = new Wire(name, await Relay.start(target, undefined, () => {}));
    const pass = (isOpening: boolean) => (forward) => {
      wire.relay.passed.length = 0;
      if (!wire.trouble) return forward();
      wire.struck += 1;
      return wire.trouble(() => {
        wire.lostSessions += Number(isOpening);
        return forward();
      });
    };
    wire.relay.on(/^POST .*\/sessions$/, pass(true), Infinity);
    wire.relay.on(/./, pass(false), Infinity);
    return wire;
  }
}

/** An emulator, which the service reaches over wires. Its resource has the name of its type. */
export class Vendor {
  private constructor(
    readonly name: string,
    readonly emulator: Emulator,
    readonly wires: readonly Wire[],
  ) {}

  static async start(type: string, folder: string) {
    const uid = process.getuid();
    const args = ["--task-ms", 20, "--cancel-ms", 50, "--idle-seconds", 1, "--key", "emulated", "--key", USERS_KEY];
    if (type === "pasqal-cloud") args.push("--backend", "EMU_FREE");
    if (type === "pasqal-local") args.push("--munge-socket", (await Munge.start(folder)).socket, "--admin-uid", uid);
    const emulator = await Emulator.start(type, ...args);
    const s3 = emulator.s3_url ? [Wire.start("S3", emulator.s3_url)] : [];
    return new Vendor(type, emulator, await Promise.all([Wire.start(type, emulator.url), ...s3]));
  }

  get configLine() {
    const { emulator, name } = this;
    const [api, s3] = this.wires.map(({ relay }) => relay);
    const keys: Keys = { name, lanes: LANES };
    for (const key of ["url", "iam_url", "auth_url"]) if (emulator[key]) keys[key] = api.via(emulator[key]);
    if (s3) Object.assign(keys, { s3_url: s3.via(emulator.s3_url), s3_qpu_url: emulator.s3_url });
    else if (emulator.iam_url || emulator.auth_url) keys.lost_reply_seconds = 1;
    return configFor(emulator, keys);
  }

  /** Whether the service can ask it about a submit that got no reply. */
  get isFindable() {
    return this.name !== "iqm-server" && this.name !== "pasqal-local";
  }

  /** Whether the service deletes its jobs. */
  get isIbm() {
    return Boolean(this.emulator.iam_url);
  }
}
