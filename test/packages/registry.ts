/** A registry on loopback that has the checkout's own node_modules, and the SQLite that set-up compiled. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { createGzip } from "node:zlib";
import { PACKAGE_ROOT } from "../../src/host/package.js";

export const LOCK = JSON.parse(readFileSync(join(PACKAGE_ROOT, "package-lock.json"), "utf8"));
const ADDON = "build/Release/better_sqlite3.node";
const BUILD_TOOL = /^node_modules\/(@?esbuild|typescript)(\/|$)/;
/** Nothing here reads these, and npm takes a millisecond over each of their thousands of files. */
const UNREAD = ["node_modules", "dist-types", "*.d.cts", "*.map", "*.md", "test", "tests", "darwin", "win32", "musl*"];

const folderOf = (key: string) => join(PACKAGE_ROOT, key);
const keysOf = (name: string) =>
  Object.keys(LOCK.packages).filter((key) => key.endsWith(`node_modules/${name}`) && existsSync(folderOf(key)));

function packument(name: string, url: string) {
  const keys = keysOf(name);
  const versions = keys.map((key) => {
    const manifest = JSON.parse(readFileSync(join(folderOf(key), "package.json"), "utf8"));
    return [manifest.version, { ...manifest, dist: { tarball: `${url}/${name}/-/x-${manifest.version}.tgz` } }];
  });
  return keys.length > 0 && { name, versions: Object.fromEntries(versions), "dist-tags": { latest: versions[0][0] } };
}

/** The arguments for tar. Linters and test runners come empty. */
function contentsOf(name: string, file: string) {
  const key = keysOf(name).find((each) => file.endsWith(`-${LOCK.packages[each].version}.tgz`));
  if (!key) return undefined;
  const left = [...UNREAD, ...(name === "better-sqlite3" ? ["./build", "./.unoptimised"] : [])];
  const files = keysOf(name).every((each) => LOCK.packages[each].dev) && !BUILD_TOOL.test(key) ? "./package.json" : ".";
  const options = ["--hard-dereference", "--transform=s,^\\.,package,", ...left.map((each) => `--exclude=${each}`)];
  return ["-C", folderOf(key), ...options, files];
}

export async function startRegistry() {
  const server = createServer((request, response) => {
    const [name, file] = decodeURIComponent(request.url.slice(1)).split("/-/");
    const isSqlite = name.startsWith("sqlite/") && name.includes(`-node-v${process.versions.modules}-`);
    const args = isSqlite ? ["-C", folderOf("node_modules/better-sqlite3"), ADDON] : file && contentsOf(name, file);
    if (args) {
      const tar = spawn("tar", ["-c", ...args], { stdio: ["ignore", "pipe", "inherit"] });
      return tar.stdout.pipe(createGzip({ level: 0, chunkSize: 2 ** 20 })).pipe(response);
    }
    const found = !file && packument(name, url);
    response.writeHead(found ? 200 : 404, { "content-type": "application/json" }).end(JSON.stringify(found || {}));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const url = `http://127.0.0.1:${server.address().port}`;
  return { url, close: () => server.close().closeAllConnections() };
}
