import { expect, test } from "vitest";
import { DEFAULT_LIMITS } from "../../src/core/limits.js";
import { Exchange } from "../../src/server/exchange.js";
import { Narrator } from "../../src/server/narrator.js";
import { Outbox } from "../../src/server/outbox.js";

test("the parts of a result that is still downloading stop at the limit of unread replies", () => {
  const queued = [];
  const listener = { deliver: async (_, frames) => queued.push(frames) && "sent" };
  const outbox = new Outbox(listener, () => ({ ...DEFAULT_LIMITS, max_unread_bytes: 3 * 2 ** 20 }));
  const arriving = new Exchange("peer", "1", outbox, listener, new Narrator()).toCall(null, undefined).inParts();
  arriving(Buffer.alloc(10 * 2 ** 20), 10 * 2 ** 20);
  expect(queued.filter(([, body]) => body)).toHaveLength(3);
});
