// Buffer and `await using` are in our types, whatever a program's tsconfig.json lists.
/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
export { type ErrorCode, QrmiError } from "../core/errors.js";
export type { Mode } from "../core/lease.js";
export type { Limits } from "../core/limits.js";
export type { Program } from "../core/task.js";
export type { LeaseInfo, ResourceInfo, TaskInfo } from "../protocol/replies.js";
export {
  type AcquireOptions,
  Client,
  type ClientOptions,
  type Finished,
  type Payload,
  type SubmitOptions,
} from "./client.js";
export type { Lease, LockOptions, WaitOptions } from "./lease.js";
