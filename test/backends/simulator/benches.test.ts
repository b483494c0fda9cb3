import { expect, test } from "vitest";
import { Benches } from "../../../src/backends/simulator/benches.js";

test("one user's long line leaves a bench for the others, who then take turns", async () => {
  const benches = new Benches({ all: 3, each: 2 });
  const [working, gone] = [new Map<string, () => void>(), new AbortController()];
  const come = (name: string, signal = new AbortController().signal) =>
    benches.take(name[0], signal).then((leave) => working.set(name, leave));
  const after = async (name?: string) => {
    working.get(name)?.();
    working.delete(name);
    await new Promise(setImmediate);
    return [...working.keys()].sort().join(" ");
  };

  for (const name of ["a1", "a2", "a3", "a4"]) come(name);
  expect(await after()).toBe("a1 a2");
  for (const name of ["b1", "b2"]) come(name);
  const withdrawn = come("c0", gone.signal);
  come("c1");
  gone.abort(new Error("gone"));
  await expect(withdrawn).rejects.toThrow("gone");
  expect([await after(), benches.countOf("a"), benches.countOf("c")]).toEqual(["a1 a2 b1", 4, 1]);
  expect(await after("a1")).toBe("a2 b1 c1");
  expect(await after("c1")).toBe("a2 a3 b1");
  expect(await after("a2")).toBe("a3 b1 b2");
  expect(await after("b1")).toBe("a3 a4 b2");
});
