import { QrmiError } from "../core/errors.js";

/** The stop comes first: a service that is started again on a folder that has been moved begins afresh, with new keys. */
export const RESTORE_ADVICE =
  "Stop the service, move the state folder aside, and put a backup in its place with `qrun admin restore`.";

/** State that no further start can use until an admin has seen to it. */
export class UnusableState extends QrmiError {
  constructor(message: string, options?: ErrorOptions) {
    super("storage_failed", message, options);
  }
}
