/** Debian's docker-registry, on loopback. */
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Running } from "../support/processes.js";
import type { Image } from "./images.js";

export const REGISTRY_USER = "reader";

export type Registry = Awaited<ReturnType<typeof startRegistry>>;

/** With a password it asks for Basic auth, as REGISTRY_USER. It speaks plain HTTP, so clients need ENROOT_ALLOW_HTTP. */
export async function startRegistry({ password }: { password?: string } = {}) {
  const folder = mkdtempSync(join(tmpdir(), "qrmi-registry-"));
  const users = join(folder, "htpasswd");
  if (password) execFileSync("htpasswd", ["-Bic", "-C", "4", users, REGISTRY_USER], { input: password, stdio: "pipe" });
  const config = {
    version: "0.1",
    log: { level: "info" },
    storage: { filesystem: { rootdirectory: join(folder, "data") } },
    http: { addr: "127.0.0.1:0", secret: "test" },
    ...(password && { auth: { htpasswd: { realm: "test", path: users } } }),
  };
  writeFileSync(join(folder, "config.yml"), JSON.stringify(config));
  const server = new Running("docker-registry", ["serve", "config.yml"], folder, { PATH: process.env.PATH });
  const [, host] = await server.printed(/listening on (127\.0\.0\.1:\d+)/);
  const login = password ? { authorization: `Basic ${btoa(`${REGISTRY_USER}:${password}`)}` } : {};

  async function send(method: string, url: string, body?: Buffer, type = "application/octet-stream") {
    const reply = await fetch(new URL(url, `http://${host}`), {
      method,
      body,
      headers: { ...login, "content-type": type },
    });
    const text = await reply.text();
    if (!reply.ok) throw new Error(`${method} ${url}: ${reply.status} ${text}`);
    return reply;
  }

  /** Gives the image's URI. */
  async function push(name: string, tag: string, image: Image) {
    for (const child of image.children) await push(name, child.digest, child);
    for (const { digest, bytes } of image.blobs) {
      const upload = await send("POST", `/v2/${name}/blobs/uploads/`);
      await send("PUT", `${upload.headers.get("location")}&digest=${digest}`, bytes);
    }
    await send("PUT", `/v2/${name}/manifests/${tag}`, image.bytes, image.mediaType);
    return `docker://${host}#${name}:${tag}`;
  }

  let marks = 0;
  return {
    host,
    push,
    /** How often a blob has been served. The log is read up to a request of our own, so none is missed. */
    async downloads(digest: string) {
      await send("GET", `/v2/?mark=${++marks}`);
      await server.printed(new RegExp(`"GET /v2/\\?mark=${marks} `));
      return server.stdout.match(new RegExp(`"GET \\S+/blobs/${digest} HTTP/1.1" 20[06]`, "g"))?.length ?? 0;
    },
    async stop() {
      await server.kill();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
