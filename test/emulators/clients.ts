/** Bare HTTP clients of the two services, which show every status and never retry. */
import { randomUUID } from "node:crypto";
import { GetObjectCommand, PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { afterAll, beforeAll, beforeEach, expect } from "vitest";
import { Emulator } from "../support/emulator.js";
import { eventually } from "../support/scratch.js";

export const OTHER_CRN = "crn:v1:bluemix:public:quantum-computing:eu-de:a/other:other::";

export const qasm = (body: string) => `OPENQASM 3.0;\ninclude "stdgates.inc";\n${body}\n`;
/** Always gives 01. */
export const FLIP = qasm("bit[2] c;\nx $0;\nc[0] = measure $0;\nc[1] = measure $1;");
export const sampling = (circuit: unknown = FLIP, more = {}) => ({ version: 2, pubs: [[circuit, null, 4]], ...more });

/** One emulator for a file's tests, each of which finds it as new. */
export function sharedEmulator(type: string, ...args: (string | number)[]) {
  let emulator: Emulator;
  beforeAll(async () => {
    emulator = await Emulator.start(type, ...args);
  });
  beforeEach(async () => void (await emulator.reset()));
  afterAll(() => emulator.stop());
  return () => emulator;
}

async function read(reply: Response) {
  const text = await reply.text();
  const body = reply.headers.get("content-type") === "application/json" ? JSON.parse(text) : text;
  return { status: reply.status, headers: reply.headers, body, code: body.errors?.[0].code ?? body.errorCode };
}

export async function askForToken(emulator: Emulator, apikey: string) {
  const body = new URLSearchParams({ grant_type: "urn:ibm:params:oauth:grant-type:apikey", apikey });
  return read(await fetch(`${emulator.iam_url}/identity/token`, { method: "POST", body }));
}

abstract class Client {
  headers = {};
  protected abstract readonly base: string;

  constructor(readonly emulator: Emulator) {}

  async logIn(key = this.emulator.key, crn = this.emulator.crn) {
    const { body } = await askForToken(this.emulator, key);
    this.headers = { Authorization: `Bearer ${body.access_token}`, "Service-CRN": crn };
    return this;
  }

  async call(method: string, path: string, body?: unknown, headers = {}) {
    const options = { method, headers: { ...this.headers, ...headers }, body: JSON.stringify(body) };
    return read(await fetch(this.base + path, options));
  }

  async job(id: string) {
    return (await this.call("GET", `/jobs/${id}`)).body;
  }

  ended(id: string) {
    return eventually(async () => {
      const job = await this.job(id);
      return /^(Completed|Failed|Cancelled)/.test(job.status) && job;
    });
  }

  begun(id: string) {
    return eventually(async () => (await this.emulator.state()).jobs.findLast((job) => job.id === id).executions);
  }
}

export class RuntimeClient extends Client {
  protected readonly base = this.emulator.url;

  submit(more = {}) {
    return this.call("POST", "/jobs", { program_id: "sampler", backend: "emulated", params: sampling(), ...more });
  }

  async start(more = {}): Promise<string> {
    const reply = await this.submit(more);
    expect(reply.status).toBe(200);
    return reply.body.id;
  }

  async run(more = {}) {
    return this.ended(await this.start(more));
  }

  async result(id: string) {
    return JSON.parse((await this.call("GET", `/jobs/${id}/results`)).body);
  }

  async open(more = {}): Promise<string> {
    return (await this.call("POST", "/sessions", { mode: "dedicated", backend: "emulated", ...more })).body.id;
  }

  async session(id: string) {
    return (await this.call("GET", `/sessions/${id}`)).body;
  }
}

export class DirectClient extends Client {
  protected readonly base = `${this.emulator.url}/v1`;

  /** Signed by AWS's own library. */
  sign(method: "GET" | "PUT", Key: string, options = {}) {
    const { origin, pathname } = new URL(this.emulator.s3_url);
    const [accessKeyId, secretAccessKey] = this.emulator.s3_accesstoken.split(":");
    const s3 = new S3Client({
      endpoint: origin,
      region: "us-east",
      forcePathStyle: true,
      credentials: { accessKeyId, secretAccessKey },
      requestChecksumCalculation: "WHEN_REQUIRED",
    });
    const object = { Bucket: pathname.slice(1), Key };
    return getSignedUrl(s3, method === "GET" ? new GetObjectCommand(object) : new PutObjectCommand(object), options);
  }

  async object(key: string) {
    return (await fetch(await this.sign("GET", key))).text();
  }

  /** Uploads the input, and gives the request that would run it. */
  async prepare(params: unknown = sampling(), urls = {}) {
    const id = randomUUID();
    await fetch(await this.sign("PUT", `${id}/in put`), { method: "PUT", body: Buffer.from(JSON.stringify(params)) });
    const places = {
      input: await this.sign("GET", `${id}/in put`),
      results: await this.sign("PUT", `${id}/results`),
      logs: await this.sign("PUT", `${id}/logs`),
      ...urls,
    };
    const storage = Object.fromEntries(
      Object.entries(places).map(([name, presigned_url]) => [name, { type: "s3_compatible", presigned_url }]),
    );
    return { id, backend: "emulated", program_id: "sampler", timeout_secs: 600, storage };
  }

  async submit(more = {}) {
    return this.call("POST", "/jobs", { ...(await this.prepare()), ...more });
  }

  async start(params: unknown = sampling(), urls = {}) {
    const request = await this.prepare(params, urls);
    expect((await this.call("POST", "/jobs", request)).status).toBe(204);
    return request.id;
  }
}
