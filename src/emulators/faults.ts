/** The faults that an admin or a test has armed, and which of them strikes next. */
import { z } from "zod";
import { QrmiError } from "../core/errors.js";
import { isObject } from "../core/json.js";
import { suggest } from "../core/wording.js";
import { firstIssue } from "./http.js";

/** The longest wait that a timer can hold. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

const ms = z.int().min(0).max(MAX_TIMER_MS);
const turns = { on: z.string(), times: z.int().min(0).default(1), skip: z.int().min(0).default(0) };

const STATUS_FAULT = z.strictObject({
  ...turns,
  do: z.int().min(400).max(599),
  retry_after: z.number().min(0).optional(),
  after: z.boolean().optional(),
});
const WIRE_FAULT = z.strictObject({ ...turns, do: z.enum(["lost-reply", "lost-request", "expired-token"]) });
const TASK_FAULT = z.discriminatedUnion("do", [
  z.strictObject({ ...turns, do: z.enum(["slow", "unlisted"]), ms }),
  z.strictObject({ ...turns, do: z.enum(["hold", "queue", "timeout", "no-result"]) }),
  z.strictObject({ ...turns, do: z.literal("state"), state: z.string().min(1) }),
  z.strictObject({
    ...turns,
    do: z.literal("fail"),
    code: z.int().optional(),
    reason: z.string().optional(),
    solution: z.string().optional(),
  }),
]);

export type RequestFault = z.output<typeof STATUS_FAULT | typeof WIRE_FAULT>;
export type TaskFault = z.output<typeof TASK_FAULT>;
type Fault = RequestFault | TaskFault;

/** A job ends in one way only, so these take turns. Task faults of other kinds strike the same job together. */
const ENDINGS = ["fail", "timeout", "no-result", "state"];
/** The field that follows each of these in the short form. */
const SHORT_VALUES: Readonly<Record<string, string>> = { slow: "ms", unlisted: "ms", state: "state" };

export class Faults {
  #armed: Fault[] = [];

  constructor(private readonly operations: readonly string[]) {}

  get armed(): readonly Fault[] {
    return this.#armed;
  }

  arm(value: unknown): void {
    const { on, do: action } = isObject(value) ? value : { on: undefined, do: undefined };
    const targets = [...this.operations, "any", "task"];
    if (typeof on !== "string" || !targets.includes(on)) {
      throw new QrmiError("invalid_input", `a fault cannot be on "${on}" here.${suggest(String(on), targets)}`);
    }
    const schema = on === "task" ? TASK_FAULT : typeof action === "number" ? STATUS_FAULT : WIRE_FAULT;
    const parsed = schema.safeParse(value);
    if (!parsed.success) {
      const hint = schema === WIRE_FAULT ? " An HTTP status number will do too." : "";
      throw new QrmiError("invalid_input", `bad fault on ${on}: ${firstIssue(parsed.error)}${hint}`);
    }
    this.#armed.push(parsed.data);
  }

  /** `ON:DO[:TIMES]`, with the value between the two last for the kinds that need one. */
  armShort(spec: string): void {
    const [on, ...rest] = spec.split(":");
    const names = ["do", SHORT_VALUES[rest[0] ?? ""], "times"].filter((name) => name !== undefined);
    if (rest.length === 0 || rest.length > names.length) {
      throw new QrmiError("invalid_input", `--fault ${spec}: expected a form such as submit:429:3 or task:slow:5000.`);
    }
    const fields = rest.map((part, index) => [names[index], /^\d+$/.test(part) ? Number(part) : part]);
    this.arm({ on, ...Object.fromEntries(fields) });
  }

  clear(): void {
    this.#armed = [];
  }

  forRequest(operation: string): RequestFault | undefined {
    return this.#strike([operation, "any"], () => "request")[0] as RequestFault | undefined;
  }

  forTask(): TaskFault[] {
    return this.#strike(["task"], (fault) => (ENDINGS.includes(String(fault.do)) ? "end" : fault.do)) as TaskFault[];
  }

  /** Uses up one turn of the oldest fault of each kind that is due. */
  #strike(targets: readonly string[], kindOf: (fault: Fault) => unknown): Fault[] {
    const struck = new Map<unknown, Fault>();
    for (const fault of this.#armed.filter(({ on }) => targets.includes(on))) {
      if (fault.skip > 0) fault.skip--;
      else if (!struck.has(kindOf(fault))) struck.set(kindOf(fault), fault);
    }
    for (const fault of struck.values()) {
      if (fault.times === 1) this.#armed.splice(this.#armed.indexOf(fault), 1);
      else if (fault.times > 1) fault.times--;
    }
    return [...struck.values()];
  }
}
