/** What a container or a template is made of, whichever store it goes to. */
import type { Listing } from "../image/layers/listing.js";

export interface Recipe {
  /** Writes the whole root, into a folder that is empty or absent. */
  write(root: string): Promise<void>;
  /** The chain ID of each layer from the bottom, and the tree after each, and then the finished one. */
  readonly chain?: { readonly ids: readonly string[]; stages(): AsyncGenerator<() => Listing> };
  /** A file that `zfs receive` takes. `check` throws if it is no longer what was hashed. */
  readonly stream?: { readonly file: string; check(): void };
}

/** Remembers the digests of files, so that a file is read once and not at every use. */
export interface Digests {
  recall(fingerprint: string): string | undefined;
  remember(fingerprint: string, key: string): void;
}

export interface Content {
  /** What lists and messages call it. */
  readonly source: string;
  /** A SHA-256 in hex, which the same content always has. */
  key(digests: Digests): Promise<string>;
  /** Only this may need the network. */
  withRecipe<T>(use: (recipe: Recipe) => Promise<T>): Promise<T>;
}
