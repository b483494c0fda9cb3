import { Readable } from "node:stream";
import { DeleteObjectCommand, GetObjectCommand, type S3Client } from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { causeOf, QrmiError } from "../core/errors.js";
import { retrying } from "../http/backoff.js";
import { readCertificates } from "../http/certificates.js";
import { Transport } from "../http/transport.js";
import { bytesOf, createS3Client, toFault } from "./sdk.js";

const RETRY_MS = 10_000;

/** Objects by their s3:// names, with the AWS settings of whoever runs this process. Errors give the cause alone. */
export class UserStore {
  readonly #transport: Transport;
  #client: Promise<S3Client> | undefined;

  constructor(private readonly signal: AbortSignal) {
    const { env } = process;
    const certificates = env.AWS_CA_BUNDLE ? readCertificates(env.AWS_CA_BUNDLE) : [];
    this.#transport = new Transport({ certificates, timeoutMs: 60_000 }, env, signal);
  }

  get(uri: string): Promise<Buffer> {
    return this.#call(async (client) => bytesOf((await client.send(new GetObjectCommand(objectOf(uri)))).Body));
  }

  /** A function gives the bytes in pieces, anew for each try. */
  async put(uri: string, bytes: Buffer | string | (() => Iterable<Buffer>)): Promise<void> {
    const params = { ...objectOf(uri), ContentType: "application/json" };
    await this.#call((client) => {
      const Body = typeof bytes === "function" ? Readable.from(bytes()) : bytes;
      return new Upload({ client, params: { ...params, Body } }).done();
    });
  }

  async delete(uri: string): Promise<void> {
    await this.#call((client) => client.send(new DeleteObjectCommand(objectOf(uri))));
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  #call<T>(call: (client: S3Client) => Promise<T>): Promise<T> {
    const once = async (): Promise<T> => {
      try {
        this.#client ??= this.#connect();
        return await call(await this.#client);
      } catch (error) {
        if (!(error instanceof Error) || error.name !== "CredentialsProviderError") throw toFault(error, "S3 refused");
        const profile = process.env.AWS_PROFILE;
        const cause = /any providers/.test(error.message)
          ? `you have no AWS credentials${profile ? ` in a profile "${profile}"` : ""}`
          : causeOf(error).replace(/\.$/, "");
        throw new Error(`${cause}. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE`);
      }
    };
    return retrying(once, { patience: () => ({ busy: RETRY_MS, broken: RETRY_MS }), signals: [this.signal] });
  }

  async #connect(): Promise<S3Client> {
    const { config } = createS3Client(this.#transport, {});
    // The SDK lacks the AWS command line's second variable, and any default.
    const region = await config.region().catch(() => process.env.AWS_DEFAULT_REGION || "us-east-1");
    // A site's own store seldom has a host name for each bucket.
    const forcePathStyle = (await config.serviceConfiguredEndpoint?.()) !== undefined;
    // With AWS_PROFILE set too, the SDK would pass these over, unlike the command line.
    const {
      AWS_ACCESS_KEY_ID: accessKeyId,
      AWS_SECRET_ACCESS_KEY: secretAccessKey,
      AWS_SESSION_TOKEN: token,
    } = process.env;
    const own = accessKeyId &&
      secretAccessKey && { credentials: { accessKeyId, secretAccessKey, ...(token && { sessionToken: token }) } };
    return createS3Client(this.#transport, { region, forcePathStyle, followRegionRedirects: true, ...own });
  }
}

function objectOf(uri: string): { Bucket: string; Key: string } {
  const [, Bucket, Key] = /^s3:\/\/([^/]+)\/(.*[^/])$/is.exec(uri) ?? [];
  if (Bucket && Key) return { Bucket, Key };
  throw new QrmiError("invalid_input", "it names no object. The form is s3://BUCKET/KEY");
}
