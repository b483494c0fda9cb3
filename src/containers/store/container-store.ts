import type { Catalogue } from "./catalogue.js";
import type { Content } from "./content.js";
import type { Templates } from "./templates/templates.js";

/** Named containers. Each back end makes them in its own way. */
export interface ContainerStore extends Catalogue {
  /** A copy-on-write store has these. */
  readonly templates: Templates | undefined;
  /**
   * The container appears whole or not at all, and one that `force` replaces stays until then. A name that is taken is
   * a "conflict".
   */
  add(name: string, content: Content, force: boolean): Promise<void>;
  remove(name: string): Promise<void>;
}
