import type { Difference } from "../../image/layers/difference.js";
import type { Recipe } from "../content.js";
import type { Entry } from "./eviction.js";

/** A template's id is its content's key, and a layer's is this and its chain ID. */
export const LAYER = "layer-";
export const ID = /^(layer-)?[0-9a-f]{64}$/;

export type Making =
  | { readonly kind: "whole"; readonly recipe: Recipe }
  /** `below` has the ids of the layers, from the top down. */
  | { readonly kind: "layer"; readonly below: readonly string[]; readonly difference: Difference };

/** Where one back end keeps one user's templates. It decides nothing and locks nothing: `Templates` does both. */
export interface Shelf {
  readonly backend: "overlay" | "zfs";
  /** Makes its folders, and deletes what killed processes have left in them. */
  prepare(): Promise<void>;
  has(id: string): Promise<boolean>;
  /** Unless `isExact`, it may lack what other processes have done since this one last looked. */
  entries(isExact?: boolean): Promise<Entry[]>;
  /** The bytes that its entries may take in all, if they have `used` now. */
  capacity(used: number): Promise<number>;
  /** Whether an image of that many layers can be kept as a chain. */
  canChain(layers: number): boolean;
  /** It appears whole or not at all. */
  build(id: string, source: string, making: Making): Promise<void>;
  /** With its shared copy. False if the back end finds it in use. */
  destroy(id: string): Promise<boolean>;
  /** Resolves once the room of what was destroyed can be used. */
  awaitRoom?(): Promise<void>;
  /** The folders that show it when they are laid over each other, from the top down. */
  foldersOf(id: string): Promise<string[]>;
  /** Gives root's template a copy that shares its data, once `open` has made that fit for all users. */
  share(id: string, open: (root: string) => void): Promise<void>;
}
