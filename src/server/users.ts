import { userInfo } from "node:os";
import type { User } from "../core/access.js";
import { causeOf, QrmiError } from "../core/errors.js";
import { Cached } from "../host/cached.js";
import { runProgram } from "../host/command.js";
import type { Environment } from "../host/settings.js";

/** A change to a user's groups takes effect within twice this. */
const FRESH_MS = 30_000;

/** Users' names and groups, from `id`, which asks whatever directory the system uses. */
export class Users {
  readonly #known = new Map<number, Cached<User>>();

  /** With `isPrivate`, only the service's own user can connect and no rule names a group. */
  constructor(
    private readonly env: Environment,
    private readonly isPrivate: boolean,
  ) {}

  find(uid: number): Promise<User> {
    const user = this.#known.get(uid) ?? new Cached(() => this.#lookUp(uid), FRESH_MS, 2 * FRESH_MS);
    this.#known.set(uid, user);
    return user.get();
  }

  async #lookUp(uid: number): Promise<User> {
    const nameless = { uid, name: String(uid), groups: [] };
    if (this.isPrivate && uid === process.getuid?.()) return { ...nameless, name: ownName() ?? nameless.name };
    let printed: string;
    try {
      printed = await runProgram("id", [String(uid)], { env: { PATH: `${this.env.PATH}:/usr/bin:/bin` } });
    } catch (error) {
      if (/no such user|unknown user/.test(causeOf(error))) return nameless;
      throw new QrmiError("not_authenticated", `the service cannot look up user ${uid}: ${causeOf(error)}.`);
    }
    const [, found, name, groups = ""] =
      /^uid=(\d+)\((.*?)\) gid=.* groups=(.*?)(?: context=.*)?$/m.exec(printed) ?? [];
    // `id` takes digits for a name where some user has that name.
    if (!name || Number(found) !== uid) return nameless;
    const pairs = [...groups.matchAll(/(?:^|,)(\d+)(?:\((.*?)\)(?=,\d|$))?/g)];
    return { uid, name, groups: pairs.flatMap(([, gid = "", group]) => (group ? [gid, group] : [gid])) };
  }
}

function ownName(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    return undefined;
  }
}
