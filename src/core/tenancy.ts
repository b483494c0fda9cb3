/** What a user brings for one resource, such as their own key. Only that resource's backend knows its fields. */
export type Login = Readonly<Record<string, string>>;

/** A vendor's session. */
export interface Session {
  /** Null if the vendor has refused one, so that the lease's tasks run without. */
  readonly id: string | null;
  /** While it is open, the vendor runs nobody else's tasks. */
  readonly dedicated: boolean;
}

/**
 * What one lease has at one vendor under one login. It outlives the lease until the session is closed and the last
 * task has been cleaned up, and then the login is erased.
 */
export interface Tenancy {
  readonly id: string;
  readonly lease: string;
  readonly resource: string;
  readonly resourceType: string;
  /** False where the site's own key is used as it stands. */
  readonly hasLogin: boolean;
  readonly session: Session | null;
  /** The lease ended while it had unfinished tasks. */
  readonly cutShort: boolean;
}
