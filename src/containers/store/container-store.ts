/** Named containers. Each back end keeps them in its own way, and shows each as a folder. */
export interface ContainerStore {
  /** In order. */
  names(): string[];
  rootOf(name: string): string | undefined;
  /** The same, but an unknown name is an error. */
  require(name: string): string;
  /**
   * `fill` makes the root at the path that it is given. The container appears whole or not at all, and one that
   * `force` replaces stays until then. A name that is taken is a "conflict".
   */
  add(name: string, fill: (root: string) => Promise<void>, options?: { readonly force?: boolean }): Promise<void>;
  remove(name: string): Promise<void>;
}
