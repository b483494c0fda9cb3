/** Every kind of file that a person saves for QRMI: a sample, the product's own way to read it, and its right value. */
import { X509Certificate } from "node:crypto";
import { dirname } from "node:path";
import { rootCertificates } from "node:tls";
import { z } from "zod";
import { parseApiKey } from "../../src/backends/ibm/settings.js";
import { parseUserConfig } from "../../src/backends/pasqal-cloud/user-config.js";
import { BACKEND_TYPES } from "../../src/backends/types.js";
import { parseWord, readSecret } from "../../src/backends/vendor/secret.js";
import { readItems } from "../../src/batch/sweep/items.js";
import { readJobFile } from "../../src/batch/workflow/job-file.js";
import { entriesOf } from "../../src/batch/xfer/manifest-lines.js";
import { configuredEndpoint } from "../../src/client/locate.js";
import { readConfig, refuse } from "../../src/config/resources.js";
import { decodeConfig } from "../../src/config/saved.js";
import { resolveDefinition } from "../../src/containers/edf/definition.js";
import { loadDefinition } from "../../src/containers/edf/load.js";
import { readNetrc } from "../../src/containers/registry/credentials.js";
import { readSettings } from "../../src/containers/settings.js";
import { readFstab } from "../../src/containers/start/fstab.js";
import { readVariables } from "../../src/containers/start/variables.js";
import { QrmiError } from "../../src/core/errors.js";
import { readDeviceFile } from "../../src/emulators/device-file.js";
import { readInput } from "../../src/host/files.js";
import { readCertificates } from "../../src/http/certificates.js";
import { parsePayload } from "../../src/payload/read.js";
import { parseS3Credentials } from "../../src/s3/credentials.js";
import { settingIn } from "../../src/slurm/conf.js";
import { asJson, endpointSample, type Outcome, type Sample, UPSTREAM_CONFIG } from "./ways.js";

export interface Kind extends Sample {
  read(path: string): unknown;
}

/** A secret's reader throws plain errors, which its callers wrap. Any other is a fault of ours. */
export function outcomeOf(read: () => unknown): Outcome {
  try {
    return { value: read() };
  } catch (error) {
    if (error instanceof QrmiError || (error as Error).constructor === Error)
      return { error: (error as Error).message };
    throw error;
  }
}

const secret = (parse: (text: string) => unknown) => (file: string) =>
  readSecret({ key: "key", inline: undefined, file, parse }, "/");

/** As the simulator sees it. */
const words = (qasm: unknown) =>
  String(qasm)
    .replace(/\/\/.*/g, "")
    .trim()
    .split(/\s+/)
    .join(" ");
const circuit = (prose: string, word: string) =>
  `OPENQASM 3.0;\ninclude "stdgates.inc";\n// ${prose}\nqubit q;\nbit ${word};\nrx(-0.5) q;\n${word} = measure q;\n`;

function payload(path: string) {
  const { pubs, shots, options } = JSON.parse(String(parsePayload(readInput(path), path, "sampler").bytes));
  return { circuit: words(pubs[0][0]), shots, options };
}

function definitionsIn(path: string) {
  const { definitions, problems } = readConfig(decodeConfig(readInput(path), path), path, BACKEND_TYPES);
  refuse(problems.filter(({ level }) => level === "error"));
  return definitions;
}

const ENTRY = { schema: "xfer.manifest.v1", source: "a:b", dest: "c:d", size: 1 };
const CERTIFICATE = rootCertificates[0].trim();

export const KINDS: Record<string, Kind> = {
  "a JSON payload": {
    file: "bell.json",
    text: (description, word) =>
      asJson({
        description,
        pubs: [[circuit(description, word)]],
        shots: 7,
        options: { twirling: { enable_gates: true } },
      }),
    read: payload,
    value: (word) => ({ circuit: words(circuit("", word)), shots: 7, options: { twirling: { enable_gates: true } } }),
    keys: /pubs|shots|options|twirling|enable_gates/g,
  },
  "a wrapped payload": {
    file: "wrapped.json",
    text: (comment, word) =>
      asJson({ comment, program_id: "sampler", parameters: { pubs: [circuit("", word)], shots: 7 } }),
    read: payload,
    value: (word) => ({ circuit: words(circuit("", word)), shots: 7 }),
    keys: /program_id|sampler|parameters|pubs|shots/g,
  },
  "a circuit": {
    file: "bell.qasm",
    text: circuit,
    keys: /OPENQASM/g,
    read: payload,
    value: (word) => ({ circuit: words(circuit("", word)) }),
  },
  "a config": {
    file: "qpu.conf",
    text: (prose, word) =>
      `# ${prose}\nname=sim type=simulator \\\n  lanes=2 allow_users="${word}" # ${prose}\nname=two type=simulator\n`,
    read: (path) =>
      definitionsIn(path).map(({ name, type, lanes, policy }) => ({ name, type, lanes, users: policy.access.users })),
    value: (word) => [
      { name: "sim", type: "simulator", lanes: 2, users: [word] },
      { name: "two", type: "simulator", lanes: 1, users: [] },
    ],
    keys: /name|type|simulator|lanes|allow_users/g,
  },
  "upstream's config": {
    ...UPSTREAM_CONFIG,
    read: (path) =>
      definitionsIn(path).flatMap(({ name, type, settings }) => [name, type, decodeURI(`${settings.url}`)]),
  },
  "a token": { file: "token", text: (_, word) => `${word}\n`, read: secret(parseWord), value: String, word: "ascii" },
  "a password": {
    file: "password",
    text: (_, word) => `${word}\n`,
    read: secret(String),
    value: String,
    word: "secret",
  },
  "IBM's apikey.json": {
    file: "apikey.json",
    text: (description, apikey) => asJson({ name: description, description, apikey }),
    read: secret(parseApiKey),
    value: String,
    word: "ascii",
    keys: /apikey/g,
  },
  "AWS credentials": {
    file: "credentials",
    text: (prose, word) =>
      `# ${prose}\n[default]\naws_access_key_id = id\naws_secret_access_key = ${word}\n[other]\nregion = x\n`,
    read: secret((text) => parseS3Credentials(text, undefined)),
    value: (word) => ({ accessKeyId: "id", secretAccessKey: word }),
    word: "ascii",
    keys: /default|aws_\w+/g,
  },
  "Pasqal's config": {
    file: "config",
    text: (prose, word) => `# ${prose}\nusername = me\npassword = "${word}"\n`,
    read: secret(parseUserConfig),
    value: (password) => ({ username: "me", password }),
    word: "secret",
    keys: /username|password/g,
  },
  "a registry's credentials": {
    file: ".credentials",
    text: (prose, word) => `# ${prose}\nmachine localhost\n  login me password "${word}"\n`,
    read: readNetrc,
    value: (password) => [{ machine: "localhost", login: "me", password }],
    word: "secret",
    keys: /machine|localhost|login|password/g,
    empty: [],
  },
  "a ca_file": {
    file: "ca.pem",
    text: (prose) => `${prose}\n${CERTIFICATE}\n`,
    read: (path) => readCertificates(path).map((each) => new X509Certificate(each).fingerprint),
    value: () => [new X509Certificate(CERTIFICATE).fingerprint],
    word: "none",
  },
  "an EDF": {
    file: "qiskit.toml",
    text: (prose, word) =>
      `# ${prose}\nwritable = true # ${prose}\nmounts = [\n  "/a:/b",\n]\n[env]\nWho = "#${word}"\n`,
    read(path) {
      const definition = loadDefinition(path, { QRMI_CONFIG_DIR: dirname(path) }, "/");
      const { env, mounts } = resolveDefinition(definition, {}, {});
      return { writable: definition.writable, env, targets: mounts.map(({ target }) => target) };
    },
    value: (word) => ({ writable: true, env: { Who: `#${word}` }, targets: ["/b"] }),
    keys: /writable|mounts|env/g,
    empty: { writable: false, env: {}, targets: [] },
  },
  "enroot.conf": {
    file: "enroot.conf",
    text: (prose, word) =>
      `# ${prose}\nENROOT_DATA_PATH /data/${word}\nENROOT_LOGIN_SHELL false\nENROOT_STORAGE_BACKEND=overlay\n`,
    read(path) {
      const { dataPath, loginShell, storageBackend } = readSettings({ ENROOT_SYSCONF_PATH: dirname(path) });
      return [dataPath, loginShell, storageBackend];
    },
    value: (word) => [`/data/${word}`, false, "overlay"],
    keys: /ENROOT_\w+|false|overlay/g,
    isNamed: true,
    empty: ["/.local/share/enroot", true, "dir"],
  },
  "one of environ.d": {
    file: "site.env",
    text: (prose, word) => `# ${prose}\nWho=${word}\nexport PROMPT="\${A} "\n`,
    read: (path) => readVariables(path, { A: "a" }),
    value: (word) => ({ Who: word, PROMPT: "a " }),
    empty: {},
  },
  "one of mounts.d": {
    file: "site.fstab",
    text: (prose, word) => `# ${prose}\n/data/${word} /data none bind,ro # ${prose}\n`,
    read: (path) => readFstab(path, {}).map(({ source, target, options }) => [source, target, options]),
    value: (word) => [[`/data/${word}`, "/data", ["bind", "ro"]]],
    empty: [],
  },
  "the site's endpoint": {
    ...endpointSample(),
    read: (path) => configuredEndpoint({ QRMI_CONFIG_DIR: dirname(path) }),
  },
  "slurm.conf": {
    file: "slurm.conf",
    text: (prose, word) => `NodeName=n Comment="${prose}"\nAuthInfo=socket=/run/${word} # ${prose}\n`,
    read: (path) => settingIn(path, "AuthInfo") ?? null,
    value: (word) => `socket=/run/${word}`,
    keys: /AuthInfo/g,
    empty: null,
  },
  "a sweep's list": {
    file: "sweep.jsonl",
    text: (prose, name) =>
      [
        { name, payload: { pubs: [circuit(prose, "c")] }, shots: 7 },
        { name: "last", payload: { pubs: [[circuit("", "c"), null, 8]] } },
      ]
        .map((line) => `${JSON.stringify(line)}\n`)
        .join(""),
    read(path) {
      const found: unknown[] = [];
      readItems(path, {}, ({ name, payload }) => found.push([name, payload.input?.pubs[0][2]]), String);
      return found;
    },
    value: (word) => [
      [word, 7],
      ["last", 8],
    ],
    keys: /name|payload|pubs|shots/g,
  },
  "a copy's manifest": {
    file: "manifest.jsonl",
    text: (_, word) => [word, "last"].map((path) => `${JSON.stringify({ ...ENTRY, path })}\n`).join(""),
    read: (path) => Array.from(entriesOf(path), (entry) => entry.path),
    value: (word) => [word, "last"],
    word: "secret",
    empty: [],
  },
  "a workflow": {
    file: "job.yaml",
    text: (prose, word) =>
      `# ${prose}\nexecution:\n  output_dir: /runs # ${prose}\n  account: "${word}"\n  qpu_mode: shared\nenv_vars:\n  Who: $lit:me\n` +
      "tasks:\n  - name: a\n    command: run it\n",
    read(path) {
      const { execution, env_vars, tasks } = readJobFile(path, {}).job;
      return { execution, env_vars, tasks };
    },
    value: (account) => ({
      execution: { output_dir: "/runs", account, qpu_mode: "shared" },
      env_vars: { Who: { from: "lit", text: "me" } },
      tasks: [{ name: "a", command: ["/bin/sh", "-ec", "run it"] }],
    }),
    keys: /execution|output_dir|account|qpu_mode|shared|env_vars|tasks|name|command/g,
  },
  "a device": {
    file: "device.json",
    text: (description, backend_name) => asJson({ backend_name, description }),
    read: (path) => readDeviceFile(path, "a device", z.object({ backend_name: z.string() })),
    value: (backend_name) => ({ backend_name }),
  },
};
