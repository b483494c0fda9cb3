import { linkSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Logins } from "../../src/store/logins.js";
import { scratch } from "../support/scratch.js";

test("the keys that a kill has left with no owner, or half written, are overwritten and deleted at the next start", async () => {
  const [folder, witnesses] = [scratch(), scratch()];
  const before = new Logins(folder, () => true);
  for (const id of ["owned", "orphan"]) await before.write(id, { apikey: "hush" });
  writeFileSync(join(folder, "owned new"), '{"login": {"apikey": "hush');
  const left = ["orphan", "owned new"];
  for (const name of left) linkSync(join(folder, name), join(witnesses, name));

  const after = new Logins(folder, (id) => id !== "orphan");
  expect([after.ids(), after.read("owned")]).toEqual([["owned"], { apikey: "hush" }]);
  for (const name of left) expect(new Set(readFileSync(join(witnesses, name)))).toEqual(new Set([0]));
});

test("a key that cannot be replaced stays as it was", async () => {
  const folder = scratch();
  const logins = new Logins(folder, () => true);
  await logins.write("id", { apikey: "old" });
  mkdirSync(join(folder, "id new"));
  await expect(logins.write("id", { apikey: "new" })).rejects.toThrow();
  expect(logins.read("id")).toEqual({ apikey: "old" });
});
