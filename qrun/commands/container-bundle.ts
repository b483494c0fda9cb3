import { type BundleOptions, bundleImage } from "../../src/containers/bundle/make.js";
import { PYTHON_PACKAGE } from "../../src/launch/access.js";
import { withImageWork } from "../image-work.js";
import { print } from "../terminal/print.js";

export async function bundle(image: string, options: BundleOptions): Promise<void> {
  print(await withImageWork((work) => bundleImage(image, { ...options, extras: [PYTHON_PACKAGE] }, work)));
}
