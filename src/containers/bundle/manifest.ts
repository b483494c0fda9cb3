/** What a bundle says about itself. It is read only by the runtime that came with it, so it needs no version of its own. */
export interface Manifest {
  readonly name: string;
  readonly description: string | undefined;
  /** The file, container or URI that it was made of. */
  readonly source: string;
  /** As it was given, with its variables. */
  readonly target: string;
  readonly machine: string;
  readonly created: string;
  /** The image is the last part of the file. */
  readonly imageBytes: number;
  readonly hasUsersSettings: boolean;
}

export const MANIFEST = "bundle.json";
/** The runtime's folders that stand for ENROOT_SYSCONF_PATH and ENROOT_CONFIG_PATH. */
export const [SITE_FOLDER, USER_FOLDER] = ["site", "user"];
