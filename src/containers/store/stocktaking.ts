/** `qrun container templates`. */
import { existsSync } from "node:fs";
import { QrmiError } from "../../core/errors.js";
import type { Work } from "../image/work.js";
import { failedTo } from "./faults.js";
import { openStore } from "./store.js";
import { bytesOf } from "./templates/eviction.js";
import { LAYER } from "./templates/shelf.js";
import type { ListedTemplate, Stock } from "./templates/stock.js";

export type { ListedTemplate };

/** Undefined, and nothing is made, if there has never been a template. */
async function withStock<T>(work: Work, use: (stock: Stock) => Promise<T>): Promise<T | undefined> {
  const { templates, folder } = await openStore(work);
  if (!templates)
    throw new QrmiError("invalid_config", "only overlay and zfs keep templates, and ENROOT_STORAGE_BACKEND is dir.");
  if (!existsSync(templates.ledger.folder)) return undefined;
  try {
    await templates.prepare();
    return await use(templates.stock);
  } catch (error) {
    throw failedTo(`use the templates in ${folder}`, error);
  }
}

export async function listTemplates(work: Work): Promise<ListedTemplate[]> {
  return (await withStock(work, (stock) => stock.list())) ?? [];
}

export interface Pruned {
  readonly templates: readonly { readonly id: string; readonly source: string }[];
  /** With their layers. */
  readonly bytes: number;
}

export async function pruneTemplates({ cold }: { readonly cold?: boolean }, work: Work): Promise<Pruned> {
  const gone = (await withStock(work, (stock) => stock.evict(cold ? "cold" : "unused"))) ?? [];
  const templates = gone.filter(({ id }) => !id.startsWith(LAYER)).map(({ id, source }) => ({ id, source }));
  return { templates, bytes: bytesOf(gone) };
}
