/** The way in to a service: counts each request, lets a fault strike it, and checks who sent it. */
import { STATUS_CODES } from "node:http";
import { causeOf } from "../core/errors.js";
import { Faults } from "./faults.js";
import { findRoute, Refusal, type Reply, type Request } from "./http.js";
import { type Iam, iamError, type Owner } from "./iam.js";
import type { Route, Service } from "./service.js";

const ALL_LANES_TAKEN = 1232;
const INTERNAL = 9707;

export class Gateway {
  readonly faults: Faults;
  readonly #routes: readonly Route[];
  readonly #operations: readonly string[];
  readonly #counts = new Map<string, number>();

  constructor(
    private readonly service: Service,
    private readonly iam: Iam,
  ) {
    this.#routes = [
      { at: "POST /identity/token", operation: "token", needs: "nothing", answer: ({ request }) => iam.issue(request) },
      ...service.routes,
    ];
    this.#operations = [...new Set(this.#routes.map(({ operation }) => operation))];
    this.faults = new Faults(this.#operations);
  }

  get counts(): Record<string, number> {
    return Object.fromEntries(this.#operations.map((operation) => [operation, this.#counts.get(operation) ?? 0]));
  }

  reset(): void {
    this.#counts.clear();
    this.faults.clear();
  }

  /** Null means that the connection is to be cut. */
  answer(request: Request): Reply | null {
    try {
      return this.#pass(request, ...findRoute(this.#routes, request));
    } catch (error) {
      return this.service.error(toRefusal(error));
    }
  }

  #pass(request: Request, route: Route, id: string): Reply | null {
    const { operation } = route;
    const refuse = (refusal: Refusal): Reply =>
      operation === "token" ? iamError(refusal) : this.service.error(refusal);
    const act = (): Reply => {
      try {
        return route.answer({ request, id, owner: this.#ownerOf(request, route) });
      } catch (error) {
        return refuse(toRefusal(error));
      }
    };

    this.#counts.set(operation, (this.#counts.get(operation) ?? 0) + 1);
    const fault = this.faults.forRequest(operation);
    switch (fault?.do) {
      case undefined:
        return act();
      case "expired-token":
        this.iam.expireTokens();
        return act();
      case "lost-request":
        return null;
      case "lost-reply":
        act();
        return null;
      default: {
        const { do: status, after, retry_after } = fault as Extract<typeof fault, { do: number }>;
        if (after) act();
        const code = status === 429 && operation === "submit" ? ALL_LANES_TAKEN : INTERNAL;
        const reply = refuse(new Refusal(status, code, `${STATUS_CODES[status] ?? "Error"} (an injected fault).`));
        if (retry_after === undefined) return reply;
        return { ...reply, headers: { ...reply.headers, "Retry-After": String(retry_after) } };
      }
    }
  }

  #ownerOf(request: Request, { needs }: Route): Owner {
    if (needs === undefined) return this.iam.ownerOf(request);
    return { key: needs === "token" ? this.iam.keyOf(request) : "", crn: "" };
  }
}

function toRefusal(error: unknown): Refusal {
  return error instanceof Refusal ? error : new Refusal(500, INTERNAL, `The emulator failed: ${causeOf(error)}`);
}
