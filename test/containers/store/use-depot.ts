import { afterAll, beforeAll } from "vitest";
import { Depot } from "./depot.js";

export function useDepot() {
  const held = { depot: undefined as unknown as Depot };
  beforeAll(async () => {
    held.depot = await Depot.start();
  });
  afterAll(() => held.depot?.stop());
  return held;
}
