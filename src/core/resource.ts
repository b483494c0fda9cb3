/** A QPU as the admin configured it. */
export interface ResourceDefinition {
  readonly name: string;
  readonly type: string;
  readonly lanes: number;
  readonly maxLockSeconds: number;
  /** The keys that are special to its type, as that type's schema parsed them. */
  readonly settings: unknown;
  /** Why it can be listed but not used. It then has no `settings`. */
  readonly unusable: string | null;
  /** The folder against which relative paths in `settings` resolve. */
  readonly folder: string;
  /** File and line, for messages. */
  readonly origin: string;
}

/** What a transpiler needs, in the form of IBM's backend documents. */
export interface Target {
  readonly configuration: Record<string, unknown>;
  readonly properties: Record<string, unknown> | null;
}
