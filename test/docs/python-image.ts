import { buildImage, busybox } from "../containers/images.js";

const script = (name: string, text: string) => ({ name, content: `#!/bin/sh\n${text}\n`, mode: 0o755 });

/** In the place of an image with Python. Its `python` says what it was asked, and what its `pip` was. */
export const PYTHON_FILES = [
  ...busybox(),
  script("bin/pip", 'shift; echo "$*" > /installed'),
  script("bin/python", 'echo "$1 in $PWD with $(cat /installed), threads=$OMP_NUM_THREADS $LD_LIBRARY_PATH"'),
  { name: "installed", content: "nothing" },
  { name: "opt/app/README", content: "" },
];
export const PYTHON_IMAGE = buildImage({ layers: [PYTHON_FILES] });
