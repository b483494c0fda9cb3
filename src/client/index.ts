export { type ErrorCode, QrmiError } from "../core/errors.js";
export type { Mode } from "../core/lease.js";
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
