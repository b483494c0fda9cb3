/** Each awkward string goes into each kind of sink, and the sink's real reader takes it out again. */
import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { csv } from "../../qrun/terminal/csv.js";
import { notice, print, printJson, printRaw, table } from "../../qrun/terminal/print.js";
import { runScript } from "../../src/batch/login.js";
import { renderScript } from "../../src/batch/script.js";
import { configSchema } from "../../src/containers/image/manifest.js";
import { recordOf } from "../../src/containers/image/startup-files.js";
import { oneLine } from "../../src/core/harmless.js";
import { quote } from "../../src/core/text.js";
import { redact } from "../../src/http/redact.js";
import { Transport } from "../../src/http/transport.js";
import { inPieces } from "../../src/result/json.js";
import { Bucket } from "../../src/s3/bucket.js";
import { PYTHON } from "../support/processes.js";
import { scratch } from "../support/scratch.js";
import { AWKWARD, AWKWARD_BY_KIND, AWKWARD_IN_JSON, OBEYED } from "./awkward.js";

const ALL = [...AWKWARD, ...AWKWARD_IN_JSON];
const wordsIn = (printed: Buffer | string) => String(printed).split("\0").slice(0, -1);
const python = (code: string, input: string) => execFileSync(PYTHON, ["-c", code], { input, encoding: "utf8" });

describe("a script", () => {
  test("of a job has the values, and works in the folder, that it was given", async () => {
    const top = scratch();
    const folders = AWKWARD.map((text) => join(top, `x${text.replaceAll("/", "")}`));
    const scripts = folders.map((folder, at) => {
      mkdirSync(folder);
      const code = ['printf "%s\\0" "$qrmi_value" "$PWD" *WAS_RUN'];
      return `(\n${renderScript({ about: "", folder, settings: { value: AWKWARD[at] }, code })})`;
    });
    const { stdout } = await runScript({}, `cd ${quote(top)}\n${scripts.join("\n")}`);
    expect(wordsIn(stdout)).toEqual(AWKWARD.flatMap((text, at) => [text, folders[at], "*WAS_RUN"]));
    expect(readdirSync(top)).not.toContain("WAS_RUN");
  });

  test("that starts an image has its arguments and variables, and its labels stay comments", () => {
    const cwd = scratch();
    const Env = AWKWARD.map((text, at) => `V${at}=\n${text}`);
    const Labels = Object.fromEntries(AWKWARD.map((text) => [text, `\ntouch WAS_RUN ${text}`]));
    const show = `printf "%s\\0" "$@" ${AWKWARD.map((_, at) => `"$V${at}"`).join(" ")}`;
    const config = { Env, Labels, WorkingDir: cwd, Entrypoint: ["/bin/sh", "-c", show, "sh"], Cmd: AWKWARD };
    const image = configSchema.parse({ rootfs: {}, config });
    const { rc } = recordOf(image, { source: AWKWARD.join(""), id: "", config: {} }).generated;
    writeFileSync(join(cwd, "rc"), rc.replaceAll("/etc/rc.local", join(cwd, "rc.local")));
    const printed = execFileSync("/bin/sh", ["rc"], { cwd });
    expect(wordsIn(printed)).toEqual([...AWKWARD, ...AWKWARD.map((text) => `\n${text}`)]);
    expect(readdirSync(cwd)).toEqual(["rc"]);
  });
});

describe("a terminal", () => {
  function shown(stream: "stdout" | "stderr", say: () => void) {
    const write = vi.spyOn(process[stream], "write").mockReturnValue(true);
    say();
    const text = write.mock.calls.map(([piece]) => piece).join("");
    write.mockRestore();
    expect(text).not.toMatch(OBEYED);
    return text;
  }

  test("gets a line for each row of a table, with the columns in place", () => {
    const lines = shown("stdout", () => print(table(ALL.map((text) => [text, "|"])))).split("\n");
    expect(lines.length).toBe(ALL.length + 1);
    expect(new Set(lines.slice(0, -1).map((line) => line.length)).size).toBe(1);
    for (const text of AWKWARD_BY_KIND.language) expect(lines.some((line) => line.startsWith(`${text} `))).toBe(true);
  });

  test("gets JSON that has every value as it was", () => {
    const value = ALL.map((text) => ({ [text]: text }));
    expect(JSON.parse(shown("stdout", () => printJson(value)))).toEqual(value);
    const streamed = Buffer.concat([...inPieces([{ json: value }])]).toString();
    expect([JSON.parse(streamed), OBEYED.test(streamed)]).toEqual([value, false]);
  });

  test("gets no second notice out of one", () => {
    for (const text of ALL)
      expect(shown("stderr", () => notice(`${text}\nqrun: ${text}`)).match(/^\S/gm)).toEqual(["q"]);
  });

  test("gets a job's output without its colours and bars", () => {
    const { isTTY } = process.stdout;
    onTestFinished(() => void Object.assign(process.stdout, { isTTY }));
    process.stdout.isTTY = true;
    expect(shown("stdout", () => printRaw("\x1b[1;31mred\x1b[0m\r\n1%\r2%"))).toBe("red\n1%\n2%");
    expect(shown("stdout", () => printRaw(ALL.join("")))).toContain("]0;title");
  });

  test("gets nothing to obey from a vendor, in whichever client", () => {
    expect(redact(`a\r\n\tb\n${ALL.join("")}`)).toMatch(/^a\n\tb\n/);
    expect(redact(ALL.join(""))).not.toMatch(OBEYED);
  });
});

describe("a CSV table", () => {
  const READ = `import csv, io, json, sys
text = sys.stdin.buffer.read().decode()
print(json.dumps([list(csv.reader(io.StringIO(text, newline=""), delimiter=each)) for each in ",;\\t"]))`;

  test("keeps its cells, and has no formula wherever a spreadsheet may end a cell", () => {
    const texts = [...AWKWARD, "a\t@b", "a\n=b"];
    const [byComma, ...others]: string[][][] = JSON.parse(python(READ, csv(texts.map((text) => ["x", text, 1]))));
    const isGuarded = (text: string) => /(^|[;\t\n]) *[=+@-]/.test(text);
    const read = byComma.map(([x, cell, one], at) => [x, isGuarded(texts[at]) ? cell.replaceAll("'", "") : cell, one]);
    expect(read).toEqual(texts.map((text) => ["x", isGuarded(text) ? text.replaceAll("'", "") : text, "1"]));
    expect([byComma, ...others].flat(2).filter((cell) => /^\s*[=+@-]/.test(cell))).toEqual([]);
  });

  test("has negative numbers as numbers", () => {
    expect(csv([[-2, -1.5e-7, "-0.25", "-1e-7", "-1e"]])).toBe("-2,-1.5e-7,-0.25,-1e-7,'-1e");
  });
});

test("Python's log has one line for each record, with the service's rule", () => {
  const code = `import json, logging, sys, qrmi
logging.basicConfig(stream=sys.stdout, format="%(message)s")
for text in json.load(sys.stdin): qrmi.logger.warning("%s", text)`;
  expect(python(code, JSON.stringify(AWKWARD)).split("\n")).toEqual([...AWKWARD.map(oneLine), ""]);
});

describe("an HTTP request", () => {
  async function server() {
    const seen: { path: string; value: unknown }[] = [];
    const http = createServer((request, response) => {
      seen.push({ path: request.url ?? "", value: request.headers["x-forged"] ?? request.headers["x-value"] });
      response.end("{}");
    });
    await new Promise<void>((resolve) => http.listen(0, "127.0.0.1", resolve));
    const transport = new Transport({ certificates: [], timeoutMs: 60_000 }, {}, new AbortController().signal);
    onTestFinished(() => transport.close().then(() => void http.close()));
    return { seen, transport, url: `http://127.0.0.1:${(http.address() as AddressInfo).port}` };
  }

  test("has a header as it was given, or is refused unsent and without the value", async () => {
    const { seen, transport, url } = await server();
    for (const text of AWKWARD) {
      const sent = await transport.send({ method: "GET", url, headers: { "x-value": text } }).catch((error) => error);
      const isLegal = /^[\t -~\x80-\xff]*$/.test(text);
      const refusal = { kind: "refused", mayHaveActed: false, message: expect.stringMatching(/x-value header\.$/) };
      expect(sent).toMatchObject(isLegal ? { status: 200 } : refusal);
      expect(seen.pop()?.value).toBe(isLegal ? text.trim() : undefined);
    }
  });

  test("has a name as one part of its path, or is refused", async () => {
    const { seen, transport, url } = await server();
    const get = (part: string) => transport.send({ method: "GET", url: `${url}/jobs/${part}/log`, headers: {} });
    const names = AWKWARD.filter((text) => text !== "..");
    for (const name of names) await get(encodeURIComponent(name));
    for (const part of ["..", ".", "%2E%2e", "a/../../b"]) await expect(get(part)).rejects.toThrow('"." or ".."');
    expect(seen.map(({ path }) => path.split("/").map(decodeURIComponent))).toEqual(
      names.map((name) => ["", "jobs", name, "log"]),
    );
  });

  test("to S3 names the key that it was given, in its own bucket", async () => {
    const { seen, transport, url: endpoint } = await server();
    const credentials = { accessKeyId: "id", secretAccessKey: "a-long-secret" };
    const settings = { endpoint, remoteEndpoint: endpoint, bucket: "b", prefix: "", region: "eu", credentials };
    const bucket = new Bucket(transport, () => settings);
    for (const key of AWKWARD) await bucket.get(key);
    expect(seen.map(({ path }) => decodeURIComponent(path.split("?")[0]))).toEqual(AWKWARD.map((key) => `/b/${key}`));
  });
});
