import { createHash, type Hash } from "node:crypto";

/** Only a digest of this form is ever made part of a path or a URL. */
export const DIGEST = /^(sha256:[0-9a-f]{64}|sha512:[0-9a-f]{128})$/;

/** Hashes with the algorithm that `like` names. */
export class Digester {
  readonly #algorithm: string;
  readonly #hash: Hash;

  constructor(like = "sha256") {
    this.#algorithm = like.startsWith("sha512") ? "sha512" : "sha256";
    this.#hash = createHash(this.#algorithm);
  }

  add(bytes: Uint8Array): this {
    this.#hash.update(bytes);
    return this;
  }

  finish(): string {
    return `${this.#algorithm}:${this.#hash.digest("hex")}`;
  }
}

export const digestOf = (bytes: Uint8Array, like?: string): string => new Digester(like).add(bytes).finish();
