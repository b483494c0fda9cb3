/** The least that a durable service does: for each request, one write and one sync. Arguments: an endpoint and a file. */
import { fdatasyncSync, openSync, writeSync } from "node:fs";
import { Router } from "zeromq";

const [endpoint, path] = process.argv.slice(2);
const file = openSync(path, "w");
// Writing over a block that exists is the cheapest durable write: the file system has no size to record.
writeSync(file, Buffer.alloc(4096));

async function welcomeAll(zap) {
  for await (const [sender, , version, request] of zap)
    await zap.send([sender, "", version, request, "200", "", "", ""]);
}

const zap = new Router();
await zap.bind("inproc://zeromq.zap.01");
void welcomeAll(zap);
const socket = new Router({ plainServer: true });
await socket.bind(endpoint);
console.log("listening");
for await (const [peer, header] of socket) {
  const { v, id } = JSON.parse(header);
  const written = writeSync(file, header, 0, header.length, 0);
  fdatasyncSync(file);
  await socket.send([peer, JSON.stringify({ v, id, result: { written } })]);
}
