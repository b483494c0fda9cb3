import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { type RequestOptions, request } from "node:http";
import { text } from "node:stream/consumers";

export async function get(base: string, path: string, options: RequestOptions = {}) {
  const [reply] = await once(request(base, { path, agent: false, ...options }).end(), "response");
  const body = await text(reply);
  return { status: reply.statusCode, headers: reply.headers, body, json: () => JSON.parse(body) };
}

/** Each series, as it is written, and its value. */
export async function scrape(base: string): Promise<Record<string, number>> {
  const samples = (await get(base, "/metrics")).body.matchAll(/^([^#\s].*) (\S+)$/gm);
  return Object.fromEntries([...samples].map(([, series, value]) => [series, Number(value)]));
}

/** With CI set, the tests that need a missing program run, and fail. */
export function lacks(program: string) {
  const isMissing = !process.env.CI && spawnSync("which", [program]).status !== 0;
  if (isMissing) console.warn(`skipping the tests that need ${program}, which is not installed`);
  return isMissing;
}

export function promtool(args: string[], input = "") {
  const { status, stdout, stderr, error } = spawnSync("promtool", args, { input, encoding: "utf8" });
  if (error) throw error;
  return { status, output: stdout + stderr };
}
