/** The files and flags that users type, with the slips that they make. */
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are for the product to expand
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { readSettings } from "../../src/containers/settings.js";
import { settingsWithConf } from "../../src/containers/start/conf-script.js";
import { parseFstab, parseMountOption } from "../../src/containers/start/fstab.js";
import { scratch } from "../support/scratch.js";
import { writeFiles } from "./rig.js";

function siteWith(files: Record<string, string>) {
  const folder = scratch();
  writeFiles(folder, files);
  return { HOME: "/h", EMPTY: "", PATH: process.env.PATH, ENROOT_SYSCONF_PATH: folder };
}

describe("enroot.conf", () => {
  const settingsOf = (text: string) => readSettings(siteWith({ "enroot.conf": text }));

  test.each(["${XDG_DATA_HOME}/enroot", "/s/$SLURM_JOB_ID", '"/s/${SLURM_JOB_ID}"', "/s/$(echo $SLURM_JOB_ID)"])(
    "passes over %s, whose variable is not set",
    (value) => {
      expect(settingsOf(`ENROOT_DATA_PATH ${value}`).dataPath).toBe("/h/.local/share/enroot");
    },
  );

  test("takes a variable that is empty or has a default, and a line that ends in a semicolon", () => {
    const text = "ENROOT_DATA_PATH /s$EMPTY\nENROOT_CACHE_PATH /c${UNSET-}\nENROOT_LOGIN_SHELL=no;";
    expect(settingsOf(text)).toMatchObject({ dataPath: "/s", cachePath: "/c", loginShell: false });
  });

  test.each([
    ["\nENROOT_DATA_PATH /s/$(no-such-program)", /enroot.conf:2: cannot expand .*no-such-program: command not found/],
    ["\nENROOT_MAX_CONNECTIONS ten", /enroot.conf:2: ENROOT_MAX_CONNECTIONS must be a whole number/],
  ])("names the line of %j", (text, message) => {
    expect(() => settingsOf(text)).toThrow(message);
  });
});

test("a setting that needs bash says so where there is none", () => {
  const env = { ...siteWith({ "enroot.conf": "ENROOT_DATA_PATH ~/x" }), PATH: "/nowhere" };
  expect(() => readSettings(env)).toThrow("enroot.conf:1: cannot expand ~/x: it needs bash, which is not on the PATH.");
});

describe("a --conf script", () => {
  const settingsOf = (text: string) => {
    const env = siteWith({ "conf.sh": text });
    return settingsWithConf(join(env.ENROOT_SYSCONF_PATH, "conf.sh"), env);
  };

  test("has settings in both of enroot's forms, among comments that are none", () => {
    const text = "#ENROOT_REMAP_ROOT y\n# ENROOT_MOUNT_HOME = y\n# ENROOT_RESTRICT_DEV isn't needed here\n";
    expect(settingsOf(text)).toMatchObject({ remapRoot: true, mountHome: true, restrictDev: false });
  });

  test.each([
    ["\n#ENROOT_MAX_PROCESSORS=0\n", /conf.sh:2: ENROOT_MAX_PROCESSORS must be/],
    ["#!/bin/bash\nenviron() { echo A=1\r\n}\n", /conf.sh was saved for Windows/],
    ["# mine\renviron() { echo A=1; }\r", /conf.sh ends its lines with CR/],
  ])("%j is refused", (text, message) => {
    expect(() => settingsOf(text)).toThrow(message);
  });

  test("cannot be a pipe, which would be empty when bash reads it", () => {
    const pipe = join(scratch(), "pipe");
    execFileSync("mkfifo", [pipe]);
    expect(() => settingsWithConf(pipe, siteWith({}))).toThrow(`${pipe} is a pipe`);
  });
});

describe("a mount", () => {
  test.each([
    ["${DATA}:/x", "${DATA} is not set"],
    ["/a:${DATA}:ro", "${DATA} is not set"],
    ["tmpfs", "a tmpfs needs a target"],
    ["/a:/b:ro:nosuid", '"ro" stands where the type belongs'],
    ["/a:/b,/c:/d", "this takes one mount"],
    ["/a:/b:ro,/c:/d", "this takes one mount"],
  ])("--mount %s is refused", (text, why) => {
    expect(() => parseMountOption(text, {})).toThrow(`--mount ${text}: ${why}`);
  });

  test("may have a comma in a path, and a type that a bind ignores, but no space among its options", () => {
    expect(parseMountOption("/a,b:/c,d:ro", {})).toMatchObject({ source: "/a,b", target: "/c,d" });
    expect(parseFstab("/a /b bind bind,ro 0 0\n/a /b auto bind", "f", {})).toHaveLength(2);
    expect(() => parseFstab("/a /b ro, nosuid", "f", {})).toThrow('f:1: "ro," stands where the type belongs');
  });
});
