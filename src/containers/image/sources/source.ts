import type { Extent } from "../layers/bytes.js";
import type { Document } from "../manifest.js";
import type { Work } from "../work.js";

export interface LayerBlob {
  /** Its digest, or where there is none its path in the archive. */
  readonly name: string;
  /** Gives bytes that have been checked against the digest. */
  fetch(work: Work): Promise<Extent>;
}

/** One architecture's image, wherever it is kept. */
export interface ImageSource {
  /** Of the manifest. What `docker save` wrote before Docker 25 has none, and its config's stands in. */
  readonly digest: string;
  readonly layers: readonly LayerBlob[];
  config(): Promise<Document>;
  close?(): Promise<void>;
}
