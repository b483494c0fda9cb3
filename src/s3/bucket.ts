import type { Readable } from "node:stream";
import {
  AbortMultipartUploadCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  ListMultipartUploadsCommand,
  PutObjectCommand,
  type S3Client,
} from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { QrmiError } from "../core/errors.js";
import { unless } from "../http/fault.js";
import type { Transport } from "../http/transport.js";
import type { BucketAddress } from "./address.js";
import type { S3Credentials } from "./credentials.js";
import { bytesOf, createS3Client, toFault } from "./sdk.js";

/** The most that Signature V4 allows. A job's time limit counts QPU time, so it says nothing of how long it waits. */
const URL_SECONDS = 7 * 24 * 3600;
/** Two parts are in memory at a time. */
export const PART_BYTES = 8 * 2 ** 20;

export interface BucketSettings extends BucketAddress {
  /** The store's address as the QPU's side reaches it. */
  readonly remoteEndpoint: string;
  readonly region: string;
  readonly credentials: S3Credentials;
}

/** The site's bucket. Names are below its prefix. No method tries again, and each throws a VendorFault. */
export class Bucket {
  #clients: { readonly key: string; readonly own: S3Client; readonly remote: S3Client } | undefined;

  /** `settings` is asked at each call, for credentials are rotated. */
  constructor(
    private readonly transport: Transport,
    private readonly settings: () => BucketSettings,
  ) {}

  /** In parts, if it is larger than one. */
  async put(name: string, body: Readable | Buffer, signal?: AbortSignal): Promise<void> {
    await this.#call("take", async (client) => {
      const params = { ...this.#object(name), Body: body, ContentType: "application/json" };
      if (Buffer.isBuffer(body)) return client.send(new PutObjectCommand(params), signal && { abortSignal: signal });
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
  get(name: string): Promise<Buffer | undefined> {
    return this.#call("give", async (client) => {
      return bytesOf((await client.send(new GetObjectCommand(this.#object(name)))).Body);
    }).catch(unless(404));
  }

  async delete(name: string): Promise<void> {
    await this.#call("delete", (client) => client.send(new DeleteObjectCommand(this.#object(name)))).catch(unless(404));
  }

  /** The parts of an interrupted upload take space, and show in no listing of objects. Not every key may see them. */
  async abortUploads(name: string): Promise<void> {
    const { Bucket, Key } = this.#object(name);
    await this.#call("delete", async (client) => {
      const { Uploads = [] } = await client.send(new ListMultipartUploadsCommand({ Bucket, Prefix: Key }));
      for (const { UploadId } of Uploads.filter((upload) => upload.Key === Key)) {
        await client.send(new AbortMultipartUploadCommand({ Bucket, Key, UploadId }));
      }
    }).catch(unless(403, 404, 405, 501));
  }

  /** A URL with which the QPU's side, or else this one, can read or write one object. It is a secret. */
  presign(method: "GET" | "PUT", name: string, side: "remote" | "own" = "remote"): Promise<string> {
    const object = this.#object(name);
    const [client, options] = [this.#connect()[side], { expiresIn: URL_SECONDS }];
    return method === "GET"
      ? getSignedUrl(client, new GetObjectCommand(object), options)
      : getSignedUrl(client, new PutObjectCommand(object), options);
  }

  locate(name: string): string {
    const { Bucket, Key } = this.#object(name);
    return `s3://${Bucket}/${Key}`;
  }

  #object(name: string): { Bucket: string; Key: string } {
    const { bucket, prefix } = this.settings();
    return { Bucket: bucket, Key: prefix + name };
  }

  async #call<T>(verb: string, call: (client: S3Client) => Promise<T>): Promise<T> {
    const { bucket, credentials } = this.settings();
    try {
      return await call(this.#connect().own);
    } catch (error) {
      throw toFault(
        error,
        `the S3 store did not ${verb} an object of the bucket ${bucket}`,
        Object.values(credentials),
      );
    }
  }

  #connect(): { readonly own: S3Client; readonly remote: S3Client } {
    const { endpoint, remoteEndpoint, region, credentials } = this.settings();
    const key = JSON.stringify([endpoint, remoteEndpoint, region, credentials]);
    // The AWS settings of the service's own user have no say.
    const fixed = { region, forcePathStyle: true, useFipsEndpoint: false, useDualstackEndpoint: false };
    const client = (address: string): S3Client =>
      // A copy, as the SDK writes to it.
      createS3Client(this.transport, { ...fixed, endpoint: address, credentials: { ...credentials } });
    if (this.#clients?.key !== key) this.#clients = { key, own: client(endpoint), remote: client(remoteEndpoint) };
    return this.#clients;
  }
}
