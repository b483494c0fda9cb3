/** The AWS SDK, on our own transport and with our own errors. */
import { Readable } from "node:stream";
import { S3Client, type S3ClientConfig } from "@aws-sdk/client-s3";
import { causeOf, QrmiError } from "../core/errors.js";
import type { Answer, Transport } from "../http/transport.js";
import { faultOf } from "./refusal.js";
import { encode } from "./signature.js";

/** The parts of the SDK's request that we send on. */
interface SignedRequest {
  readonly method: string;
  readonly protocol: string;
  readonly hostname: string;
  readonly port?: number;
  readonly path: string;
  readonly query?: Record<string, string | string[] | null>;
  readonly headers: Record<string, string>;
  readonly body?: string | Uint8Array;
}

/** It tries nothing again: that is for the caller, who knows how long is worth waiting. */
export function createS3Client(transport: Transport, config: S3ClientConfig): S3Client {
  // On Node 20 the SDK would print a notice about its own future.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  const handle = (request: SignedRequest, options?: { abortSignal?: unknown }): Promise<{ response: object }> =>
    send(transport, request, options?.abortSignal as AbortSignal | undefined);
  return new S3Client({
    maxAttempts: 1,
    // By default a URL for PUT would be signed with the checksum of an empty body, and many stores know no checksums.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    expectContinueHeader: false,
    // "auto" would ask a metadata service.
    defaultsMode: "standard",
    requestHandler: { handle },
    ...config,
  });
}

async function send(transport: Transport, request: SignedRequest, signal?: AbortSignal): Promise<{ response: object }> {
  const { method, protocol, hostname, port, path, query = {}, headers, body } = request;
  const search = Object.entries(query).map(([key, value]) => `${encode(key)}=${encode(String(value ?? ""))}`);
  const url = `${protocol}//${hostname}${port ? `:${port}` : ""}${path}${search.length ? "?" : ""}${search.join("&")}`;
  const answer = await transport.send({ method, url, headers, body, signal, isVerbatim: true });
  const stream = Readable.from(answer.body.length > 0 ? [answer.body] : []);
  return { response: { ...answer, statusCode: answer.status, body: stream } };
}

/** The transport has read the whole body and gives it as one chunk, so this copies nothing. */
export async function bytesOf(body: unknown): Promise<Buffer> {
  const chunks = (await (body as Readable).toArray()) as Buffer[];
  return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
}

/** An error of the SDK's as `faultOf` gives it, and any other as it is. */
export function toFault(error: unknown, what: string, secrets: readonly string[] = []): unknown {
  if (error instanceof QrmiError || !(error instanceof Error) || !("$metadata" in error)) return error;
  const { $metadata, $response } = error as { $metadata: { httpStatusCode?: number }; $response?: Partial<Answer> };
  const code = /^(Unknown|Error$)/.test(error.name) ? null : error.name;
  const refusal = { status: $metadata.httpStatusCode, code, reason: causeOf(error) };
  return faultOf({ ...refusal, retryAfterMs: $response?.retryAfterMs }, what, secrets);
}
