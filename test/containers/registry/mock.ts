/** What docker-registry cannot show: tokens, redirects and faults. Three servers on loopback, as large registries have. */
import { createServer, type IncomingMessage, type RequestListener, type ServerResponse } from "node:http";
import { createServer as createTlsServer, type ServerOptions } from "node:https";
import type { AddressInfo } from "node:net";
import { onTestFinished } from "vitest";
import { type Image, partsOf } from "../images.js";

export const LOGIN = { user: "ada", password: "pa55 w0rd" };
export const SIGNATURE = "c2lnbmF0dXJl";
export const BASIC = `Basic ${btoa(`${LOGIN.user}:${LOGIN.password}`)}`;

export async function listen(handler: RequestListener, tls?: ServerOptions) {
  const server = tls ? createTlsServer(tls, handler) : createServer(handler);
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  const { port } = server.address() as AddressInfo;
  return { server, port, host: `127.0.0.1:${port}`, url: `${tls ? "https" : "http"}://127.0.0.1:${port}` };
}

export interface Seen {
  at: "registry" | "tokens" | "storage";
  path: string;
  headers: IncomingMessage["headers"];
}

/** The repository "private" needs LOGIN. Anyone gets a token, but for that one it has no rights. */
export async function startMock(images: Record<string, Image>, tls?: ServerOptions) {
  const parts = new Map(Object.values(images).flatMap((image) => partsOf(image).map((part) => [part.digest, part])));
  const grants = new Map<string, string>();
  let issued = 0;
  const serve = (at: Seen["at"], answer: (url: URL, request: IncomingMessage, response: ServerResponse) => void) =>
    listen((request, response) => {
      const seen = { at, path: request.url ?? "", headers: request.headers };
      mock.seen.push(seen);
      if (!mock.intercept(seen, response)) answer(new URL(seen.path, "http://mock"), request, response);
    }, tls);

  const tokens = await serve("tokens", ({ searchParams }, { headers }, response) => {
    const token = `token-${++issued}-of-the-mock`;
    const [, name] = (searchParams.get("scope") ?? "").split(":");
    const isAllowed = searchParams.get("service") === "a, b" && (name !== "private" || headers.authorization === BASIC);
    if (isAllowed) grants.set(`Bearer ${token}`, name);
    response.end(JSON.stringify({ [issued % 2 ? "token" : "access_token"]: token }));
  });
  const storage = await serve("storage", ({ pathname }, { headers }, response) => {
    const { bytes } = parts.get(pathname.slice(1)) ?? { bytes: Buffer.alloc(0) };
    const from = Number(/\d+/.exec(headers.range ?? "")?.[0] ?? 0);
    if (from > 0) response.writeHead(206, { "content-range": `bytes ${from}-${bytes.length - 1}/${bytes.length}` });
    response.end(bytes.subarray(from));
  });
  const registry = await serve("registry", ({ pathname }, { headers }, response) => {
    const [, , name, kind, version] = pathname.split("/");
    const part = kind === "manifests" && version === "latest" ? images[name] : parts.get(version);
    if (grants.get(headers.authorization ?? "") !== name) {
      const challenge = `Bearer realm="${tokens.url}/token",service="a, b",scope="repository:${name}:pull"`;
      const message = `not with ${headers.authorization}, nor with ${LOGIN.password.repeat(+!!headers.authorization)}`;
      response.writeHead(401, { "www-authenticate": challenge }).end(JSON.stringify({ errors: [{ message }] }));
    } else if (!part) response.writeHead(404).end();
    else if (kind === "manifests") response.writeHead(200, { "content-type": part.mediaType }).end(part.bytes);
    else response.writeHead(307, { location: `${storage.url}/${version}?sig=${SIGNATURE}` }).end();
  });

  const mock = {
    ...registry,
    seen: [] as Seen[],
    uri: (name: string) => `docker://${registry.host}#${name}`,
    expireTokens: () => grants.clear(),
    /** Gives something truthy if it has taken the request over. */
    intercept: (_seen: Seen, _response: ServerResponse): unknown => false,
    requestsFor: (digest: string) => mock.seen.filter(({ at, path }) => at === "storage" && path.includes(digest)),
  };
  return mock;
}
