import { join } from "node:path";
import { readText } from "../../../host/files.js";
import { PACKAGE_ROOT } from "../../../host/package.js";
import type { Routes } from "../http.js";

const FOLDER = "src/server/monitor/page";
const ASSETS = [
  { name: "page.css", type: "text/css", folder: FOLDER },
  { name: "resource.css", type: "text/css", folder: FOLDER },
  { name: "icon.svg", type: "image/svg+xml", folder: FOLDER },
  { name: "refresh.js", type: "text/javascript", folder: `dist/${FOLDER}` },
];

/** They are read once, so that an upgrade on the disk does not mix with a running service's pages. */
export function assetRoutes(): Routes {
  return new Map(
    ASSETS.map(({ name, type, folder }) => {
      const body = readText(join(PACKAGE_ROOT, folder, name));
      return [`/${name}`, () => ({ type, body })];
    }),
  );
}
