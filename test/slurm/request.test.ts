import { join } from "node:path";
import { expect, test } from "vitest";
import { findMungeSocket } from "../../src/slurm/conf.js";
import { describeMismatch, formatLicenses, licensesToHold, parseLicenses } from "../../src/slurm/licenses.js";
import { parseRequest, readWish } from "../../src/slurm/request.js";
import { scratchFile } from "../support/scratch.js";

test.each([
  [["a,b", " c "], null, null, ["a", "b", "c"], null],
  [["a,exclusive=TRUE"], "exclusive", null, ["a"], "exclusive"],
  [["exclusive=false", "'qubits>=5&error<1'"], null, null, ["qubits>=5&error<1"], "shared"],
  [["a"], "ondemand", "qpu:b", ["a"], "on-demand"],
  [[], null, "gpu:v100:2,gres:qpu:a:1,gres/qpu:b", ["a", "b"], null],
  [[], null, "qpu:2,qpu,myqpu:a", [], null],
])("--qpu %j with the mode %s and --gres %s", (values, mode, gres, qpus, expected) => {
  expect(readWish(values, mode, gres)).toEqual({ qpus, mode: expected });
});

test.each([
  [["a,"], null, "an empty name"],
  [["a,exclusive=yes"], null, 'takes true or false, not "yes"'],
  [["a,exclusive=true"], "shared", "asks for shared and exclusive"],
  [["a"], "exclusiv", "Did you mean exclusive?"],
])("--qpu %j with the mode %s is refused", (values, mode, message) => {
  expect(() => readWish(values, mode, null)).toThrow(message);
});

test.each(["", "shared:", "mine:a", "shared:a,", "shared:qubits>1"])("the request %j is refused", (text) => {
  expect(() => parseRequest(text)).toThrow("SLURM_QPU_REQUEST has been changed");
});

test("a job's licences add up, and a choice between licences proves neither", () => {
  expect(formatLicenses(parseLicenses("a,b:2,a:3,c@db*4"))).toBe("a:4,b:2,c@db:4");
  for (const text of ["(null)", "", "a:1|b:1"]) expect(parseLicenses(text).size).toBe(0);
});

test("each mode takes its licences, by what Slurm really has", () => {
  const [a, b, c] = [16, 0, 1].map((onDemandJobs, at) => ({ name: "abc"[at], lanes: 2, policy: { onDemandJobs } }));
  const offered = parseLicenses("a:3,a_ondemand:16,b:2,matlab:9");
  const held = (resources, mode) => formatLicenses(licensesToHold(resources, mode, offered));
  expect([held([b, a], "shared"), held([a], "on-demand"), held([a, b], "exclusive")]).toEqual([
    "b:1,a:1",
    "a_ondemand:1",
    "a:3,a_ondemand:16,b:2",
  ]);
  expect(() => held([b], "on-demand")).toThrow("does not offer b on demand");
  expect(() => held([c], "shared")).toThrow("Slurm has no licence for c");
  expect([a, b].map((each) => describeMismatch(each, offered))).toEqual([
    "Slurm has a:3,a_ondemand:16 for a, and its config needs a:2,a_ondemand:16.",
    null,
  ]);
});

test("munge's socket is read from slurm.conf and what it includes", async () => {
  const socketFor = (text) => findMungeSocket({ SLURM_CONF: scratchFile("slurm.conf", text) }, undefined);
  const included = scratchFile("auth.conf", "authinfo = cred_expire=10,socket=/run/b # was /run/c");
  expect(await socketFor("#AuthInfo=socket=/run/a\nAuthInfo=cred_expire=10")).toBeNull();
  expect(await socketFor("AuthInfo=/run/a")).toBe("/run/a");
  expect(await socketFor(`AuthInfo=socket=/run/a\nInclude ${included}`)).toBe("/run/b");
  await expect(findMungeSocket({ SLURM_CONF: join(included, "none") }, undefined)).rejects.toThrow("finds no cluster");
});
