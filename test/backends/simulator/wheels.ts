import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { AER } from "../../../src/backends/simulator/python.js";
import { PYTHON } from "../../support/processes.js";

/** Tests have no network, so real pip installs small wheels of the right names, which lead to the checkout's Aer. */
const MAKE_WHEELS = `
import sys, sysconfig, zipfile
for name, version in (each.replace("-", "_").split("~=") for each in sys.argv[2:]):
    with zipfile.ZipFile(f"{sys.argv[1]}/{name}-{version}-py3-none-any.whl", "w") as wheel:
        info = f"{name}-{version}.dist-info"
        wheel.writestr(f"{name}.pth", sysconfig.get_path("purelib"))
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\\nName: {name}\\nVersion: {version}\\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\nTag: py3-none-any\\n")
        wheel.writestr(f"{info}/RECORD", "")
`;

export function makeWheels(folder: string) {
  execFileSync(PYTHON, ["-c", MAKE_WHEELS, folder, ...readFileSync(AER.requirements, "utf8").match(/^\w.*/gm)]);
}
