import { hash } from "node:crypto";
import type { Readable } from "node:stream";
import { AbortMultipartUploadCommand, ListMultipartUploadsCommand, type S3Client } from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { QrmiError } from "../core/errors.js";
import type { Arriving } from "../core/task.js";
import { sha256InSlices } from "../host/digest.js";
import { unless, VendorFault } from "../http/fault.js";
import type { Call, Transport } from "../http/transport.js";
import type { BucketAddress } from "./address.js";
import type { S3Credentials } from "./credentials.js";
import { faultOf, refusalIn } from "./refusal.js";
import { createS3Client, toFault } from "./sdk.js";
import { type ObjectRequest, presigned, signed } from "./signature.js";

/** The most that Signature V4 allows. A job's time limit counts QPU time, so it says nothing of how long it waits. */
const URL_SECONDS = 7 * 24 * 3600;
/** Two parts are in memory at a time. */
export const PART_BYTES = 8 * 2 ** 20;
const CONTENT_TYPE = "application/json";
/** S3 refuses a request that was signed a quarter of an hour before or after its own time. */
const MAX_SKEW_MS = 5 * 60_000;
const VERBS = { PUT: "take", GET: "give", DELETE: "delete", POST: "delete" } as const;

type Method = ObjectRequest["method"];

export interface BucketSettings extends BucketAddress {
  /** The store's address as the QPU's side reaches it. */
  readonly remoteEndpoint: string;
  readonly region: string;
  readonly credentials: S3Credentials;
}

/** The site's bucket. Names are below its prefix. No method tries again, and each throws a VendorFault. */
export class Bucket {
  /** How far the store's clock is ahead of ours, where that is enough to matter. */
  #skewMs = 0;
  #deletesTogether = true;
  #sdk: { readonly key: string; readonly client: S3Client } | undefined;

  /** `settings` is asked at each call, for credentials are rotated. */
  constructor(
    private readonly transport: Transport,
    private readonly settings: () => BucketSettings,
  ) {}

  /** In parts, if it is larger than one. */
  async put(name: string, body: Readable | Buffer, signal?: AbortSignal): Promise<void> {
    if (Buffer.isBuffer(body))
      return void (await this.#send(this.#request("PUT", name), {
        headers: { "content-type": CONTENT_TYPE },
        body,
        signal,
      }));
    await this.#withSdk("PUT", async (client) => {
      const params = { ...this.#object(name), Body: body, ContentType: CONTENT_TYPE };
      // Not the upload's own abort, which returns while a part is still on its way and could outlast the clean-up.
      const interrupt = (): unknown => body.destroy(new QrmiError("task_cancelled", "the upload was cancelled."));
      signal?.addEventListener("abort", interrupt);
      try {
        return await new Upload({ client, params, partSize: PART_BYTES, queueSize: 2 }).done();
      } finally {
        signal?.removeEventListener("abort", interrupt);
        body.destroy();
      }
    });
  }

  /** Undefined if there is no such object. */
  get(name: string, arriving?: Arriving): Promise<Buffer | undefined> {
    return this.#send(this.#request("GET", name), { arriving }).catch(unless(404));
  }

  /** In one request, where the store can do that. */
  async delete(...names: string[]): Promise<void> {
    if (names.length > 1 && this.#deletesTogether && (await this.#deleteTogether(names))) return;
    await Promise.all(names.map((name) => this.#send(this.#request("DELETE", name)).catch(unless(404))));
  }

  /** The parts of an interrupted upload take space, and show in no listing of objects. Not every key may see them. */
  async abortUploads(name: string): Promise<void> {
    const { Bucket, Key } = this.#object(name);
    await this.#withSdk("DELETE", async (client) => {
      const { Uploads = [] } = await client.send(new ListMultipartUploadsCommand({ Bucket, Prefix: Key }));
      for (const { UploadId } of Uploads.filter((upload) => upload.Key === Key)) {
        await client.send(new AbortMultipartUploadCommand({ Bucket, Key, UploadId }));
      }
    }).catch(unless(403, 404, 405, 501));
  }

  /** A URL with which the QPU's side, or else this one, can read or write one object. It is a secret. */
  async presign(method: "GET" | "PUT", name: string, side: "remote" | "own" = "remote"): Promise<string> {
    return presigned(this.#request(method, name, side), URL_SECONDS);
  }

  locate(name: string): string {
    const { Bucket, Key } = this.#object(name);
    return `s3://${Bucket}/${Key}`;
  }

  #object(name: string): { Bucket: string; Key: string } {
    const { bucket, prefix } = this.settings();
    return { Bucket: bucket, Key: prefix + name };
  }

  #request(method: Method, name: string, side: "remote" | "own" = "own"): ObjectRequest {
    const { endpoint, remoteEndpoint, bucket, prefix, region, credentials } = this.settings();
    const place = { endpoint: side === "own" ? endpoint : remoteEndpoint, bucket, key: prefix + name };
    return { method, ...place, region, credentials, at: new Date(Date.now() + this.#skewMs) };
  }

  /** Whether the store says of each that it is gone. If not, single requests will do it or get the reason. */
  async #deleteTogether(names: readonly string[]): Promise<boolean> {
    const escaped = (key: string): string => key.replace(/[&<>\r\n]/g, (mark) => `&#${mark.charCodeAt(0)};`);
    const objects = names.map((name) => `<Object><Key>${escaped(this.#object(name).Key)}</Key></Object>`);
    const body = Buffer.from(`<Delete xmlns="http://s3.amazonaws.com/doc/2006-03-01/">${objects.join("")}</Delete>`);
    try {
      // MD5 is the one checksum that all stores know. A host in FIPS mode refuses to compute it.
      const headers = { "content-type": "application/xml", "content-md5": hash("md5", body, "base64") };
      const answer = await this.#send({ ...this.#request("POST", ""), key: "" }, { headers, body });
      return answer.toString().match(/<Deleted>/g)?.length === names.length;
    } catch (error) {
      const isPassing = error instanceof VendorFault && ["busy", "broken"].includes(error.kind);
      if (isPassing && error.status !== 501) throw error;
      this.#deletesTogether = false;
      return false;
    }
  }

  /** Not by the SDK, whose layers take some milliseconds a request, in which the QPU may be idle. */
  async #send(
    request: ObjectRequest,
    { headers = {}, body, ...rest }: Partial<Pick<Call, "headers" | "signal" | "arriving">> & { body?: Buffer } = {},
  ): Promise<Buffer> {
    const { method } = request;
    const call = signed(request, await sha256InSlices(body ?? Buffer.alloc(0)), headers);
    const answer = await this.transport.send({ method, ...call, body, ...rest, isVerbatim: true });
    const date = Date.parse(String(answer.headers.date));
    // The header was written at some time during the call, which may have been long.
    const skewMs = date - Date.now();
    const isOff = skewMs > MAX_SKEW_MS || date - (request.at.getTime() - this.#skewMs) < -MAX_SKEW_MS;
    if (!Number.isNaN(date)) this.#skewMs = isOff ? skewMs : 0;
    if (answer.status < 300) return answer.body;
    throw faultOf(refusalIn(answer), failure(method, request.bucket), Object.values(request.credentials));
  }

  async #withSdk<T>(method: Method, call: (client: S3Client) => Promise<T>): Promise<T> {
    const { endpoint, bucket, region, credentials } = this.settings();
    // The AWS settings of the service's own user have no say.
    const fixed = { region, forcePathStyle: true, useFipsEndpoint: false, useDualstackEndpoint: false };
    const key = JSON.stringify([endpoint, region, credentials]);
    try {
      if (this.#sdk?.key !== key) {
        // A copy, as the SDK writes to it.
        const client = createS3Client(this.transport, { ...fixed, endpoint, credentials: { ...credentials } });
        hashInSlices(client);
        this.#sdk = { key, client };
      }
      return await call(this.#sdk.client);
    } catch (error) {
      throw toFault(error, failure(method, bucket), Object.values(credentials));
    }
  }
}

/** The SDK's signer would hash each part in one piece, unless the request has its hash already. */
function hashInSlices(client: S3Client): void {
  client.middlewareStack.add(
    (next) => async (args) => {
      const { body, headers } = args.request as { body: unknown; headers: Record<string, string> };
      if (body instanceof Uint8Array) headers["x-amz-content-sha256"] = await sha256InSlices(body);
      return next(args);
    },
    { step: "build" },
  );
}

function failure(method: Method, bucket: string): string {
  return `the S3 store did not ${VERBS[method]} an object of the bucket ${bucket}`;
}
