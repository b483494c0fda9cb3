/** The filters and paging of `GET /jobs`. */
import type { JsonObject } from "../../core/json.js";
import { INVALID, Refusal } from "../http.js";
import type { RuntimeJob } from "./job.js";

const MAX_LIMIT = 200;

export function listJobs(jobs: readonly RuntimeJob[], query: URLSearchParams): JsonObject {
  const fits = (name: string, value: string | null): boolean => !query.has(name) || query.get(name) === value;
  const pending = readFlag(query, "pending");
  const [after, before] = [readTime(query, "created_after"), readTime(query, "created_before")];
  const found = jobs.filter(
    (job) =>
      job.isListed &&
      pending !== job.isFinal &&
      fits("program", job.order.program) &&
      fits("backend", job.order.backend) &&
      fits("session_id", job.sessionId) &&
      query.getAll("tags").every((tag) => job.tags.includes(tag)) &&
      (!after || job.createdAt > after) &&
      (!before || job.createdAt < before),
  );

  const sort = query.get("sort") ?? "DESC";
  if (sort !== "ASC" && sort !== "DESC") throw new Refusal(400, INVALID, "sort must be ASC or DESC.");
  if (sort === "DESC") found.reverse();
  // The service replaces a number that is out of range without a word.
  const asked = readInteger(query, "limit");
  const limit = asked >= 1 && asked <= MAX_LIMIT ? asked : MAX_LIMIT;
  const offset = Math.max(readInteger(query, "offset"), 0);
  const withParams = readFlag(query, "exclude_params") === false;
  const page = found.slice(offset, offset + limit).map((job) => job.view(withParams));
  return { jobs: page, count: found.length, offset, limit };
}

export function readFlag(query: URLSearchParams, name: string): boolean | undefined {
  const word = query.get(name)?.toLowerCase();
  if (word === undefined) return undefined;
  if (word !== "true" && word !== "false") throw new Refusal(400, INVALID, `${name} must be true or false.`);
  return word === "true";
}

function readInteger(query: URLSearchParams, name: string): number {
  const value = Number(query.get(name));
  if (!Number.isInteger(value)) throw new Refusal(400, INVALID, `${name} must be a whole number.`);
  return value;
}

function readTime(query: URLSearchParams, name: string): Date | null {
  const word = query.get(name);
  if (word === null) return null;
  if (Number.isNaN(Date.parse(word))) throw new Refusal(400, INVALID, `${name} must be a time in ISO 8601.`);
  return new Date(word);
}
