/** Our own signatures and errors, beside the SDK's. test/backends/direct-access has the bucket at work. */
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { DeleteObjectCommand, DeleteObjectsCommand, GetObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { sha256 } from "../../src/host/digest.js";
import { Transport } from "../../src/http/transport.js";
import { Bucket } from "../../src/s3/bucket.js";
import { createS3Client } from "../../src/s3/sdk.js";
import { presigned, signed } from "../../src/s3/signature.js";

const COMMANDS = {
  GET: GetObjectCommand,
  PUT: PutObjectCommand,
  DELETE: DeleteObjectCommand,
  POST: DeleteObjectsCommand,
};
const secret = fc.stringMatching(/^[!-~]{1,30}$/);
const requests = fc
  .record({
    method: fc.constantFrom("GET", "PUT", "DELETE", "POST"),
    endpoint: fc.constantFrom(
      "https://s3.invalid",
      "http://127.0.0.1:9000/",
      "https://s3.invalid:443/a/b",
      "http://[::1]:81",
    ),
    bucket: fc.constantFrom("tasks", "My_Bucket", "a.b"),
    key: fc
      .array(fc.oneof(fc.string({ minLength: 1 }), fc.string({ minLength: 1, unit: "grapheme" }), fc.constant("..")))
      .map((parts) => [...parts, "input.json"].join("/")),
    region: fc.constantFrom("us-east-1", "eu"),
    credentials: fc.record(
      { accessKeyId: secret, secretAccessKey: secret, sessionToken: secret },
      { requiredKeys: ["accessKeyId", "secretAccessKey"] },
    ),
  })
  .map((request) => (request.method === "POST" ? { ...request, key: "" } : request));
const timeOf = (stamp: string) => new Date(stamp.replace(/^(....)(..)(..T..)(..)/, "$1-$2-$3:$4:"));

test("requests and URLs are signed as the SDK signs them", async () => {
  const partsOf = (url: string) => url.split(/[?&]/).toSorted();
  const property = fc.asyncProperty(requests, async (request) => {
    const { method, endpoint, region, credentials } = request;
    let theirs: { url: string; headers: Record<string, string> };
    const send = async (call) => {
      theirs = call;
      return { status: 200, headers: {}, body: Buffer.alloc(0) };
    };
    const client = createS3Client(
      { send },
      { endpoint, region, credentials: { ...credentials }, forcePathStyle: true },
    );
    const command = (Body?: string) =>
      new COMMANDS[method]({ Bucket: request.bucket, Key: request.key, Body, Delete: { Objects: [] } });

    if (method !== "POST") {
      const url = await getSignedUrl(client, command(), { expiresIn: 900 });
      const at = timeOf(new URL(url).searchParams.get("X-Amz-Date"));
      expect(partsOf(presigned({ ...request, at }, 900))).toEqual(partsOf(url));
    }

    await client.send(command("{}"));
    const { authorization, ...headers } = theirs.headers;
    const names = /SignedHeaders=(\S+),/.exec(authorization)[1].split(";");
    const own = names.filter((name) => !/^(host|x-amz-(date|content-sha256|security-token))$/.test(name));
    const given = Object.fromEntries(own.map((name) => [name, headers[name]]));
    const ours = signed({ ...request, at: timeOf(headers["x-amz-date"]) }, headers["x-amz-content-sha256"], given);
    expect([ours.url, ours.headers.authorization]).toEqual([theirs.url, authorization]);
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

async function bucketAt(serve) {
  const server = createServer(serve);
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const transport = new Transport({ certificates: [], timeoutMs: 60_000 }, {}, new AbortController().signal);
  onTestFinished(() => transport.close().then(() => void server.close()));
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  const credentials = { accessKeyId: "id", secretAccessKey: "a-long-secret" };
  const settings = { endpoint, remoteEndpoint: endpoint, bucket: "b", prefix: "", region: "eu", credentials };
  return new Bucket(transport, () => settings);
}

const error = (code: string, message: string) => `<Error><Code>${code}</Code><Message>${message}</Message></Error>`;

test.each([
  [
    403,
    error("AccessDenied", "&lt;a-long-secret&gt; isn&#39;t &#x41;"),
    "denied",
    "(HTTP 403, code AccessDenied): <[hidden]> isn't A.",
  ],
  [400, error("RequestTimeout", "Idle"), "broken", "(HTTP 400, code RequestTimeout): Idle."],
  [404, error("NoSuchBucket", "None"), "refused", "(HTTP 404, code NoSuchBucket): None."],
  [502, "<html>Bad gateway</html>", "broken", "(HTTP 502)."],
  [301, "", "refused", "(HTTP 301)."],
])("the store's refusal is told with its code and reason: %i", async (status, body, kind, words) => {
  const bucket = await bucketAt((_, reply) => reply.writeHead(status).end(body));
  const message = `the S3 store did not give an object of the bucket b ${words}`;
  await expect(bucket.get("x")).rejects.toMatchObject({ kind, message });
});

test.each([1, -1])("a store whose clock is %i h off gets the next request signed in its own time", async (hours) => {
  const now = () => Date.now() + hours * 3600_000;
  const bucket = await bucketAt(({ headers }, reply) => {
    const isOff = Math.abs(timeOf(headers["x-amz-date"]) - now()) > 900_000;
    reply.writeHead(isOff ? 403 : 200, { date: new Date(now()).toUTCString() });
    reply.end(isOff ? error("RequestTimeTooSkewed", "Late") : "{}");
  });
  await expect(bucket.get("x")).rejects.toThrow("RequestTimeTooSkewed");
  for (let again = 0; again < 2; again++) expect(String(await bucket.get("x"))).toBe("{}");
});

test.each([
  ["does it", 200, "<Deleted></Deleted>".repeat(2), "POST POST"],
  ["keeps one", 200, `<Deleted></Deleted>${error("InternalError", "Oops")}`, "POST DELETE DELETE POST DELETE DELETE"],
  ["cannot", 501, "", "POST DELETE DELETE DELETE DELETE"],
])("objects are deleted together, or else one by one: the store %s", async (_, status, body, expected) => {
  const methods = [];
  const bucket = await bucketAt(({ method }, reply) => {
    methods.push(method);
    reply.writeHead(method === "POST" ? status : 204).end(body);
  });
  for (let again = 0; again < 2; again++) await bucket.delete("a", "b");
  expect(methods.join(" ")).toBe(expected);
});

test("a stream is signed with the hash of what is sent", async () => {
  const hashes = [];
  const bucket = await bucketAt(async (request, reply) => {
    hashes.push(request.headers["x-amz-content-sha256"], sha256(Buffer.concat(await request.toArray())));
    reply.end();
  });
  await bucket.put("x", Readable.from([Buffer.from("ab"), Buffer.from("c")]));
  expect(hashes).toEqual([sha256("abc"), sha256("abc")]);
});
