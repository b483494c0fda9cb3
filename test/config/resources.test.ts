import { expect, test } from "vitest";
import { BACKEND_TYPES } from "../../src/backends/types.js";
import { parseResources } from "../../src/config/resources.js";

const parse = (text: string) => parseResources(text, "qpu.conf", BACKEND_TYPES);

test("a resource is a line, which may be continued, commented and written in any case", () => {
  const text = [
    "# simulators",
    "Name=sim \\  ",
    "  # lanes=9 \\",
    "\tTYPE=Simulator lanes=2\\ # two at once",
    '  configuration="my files/c#1.json" properties=p=q#r.json # the pair',
    "",
    "name=other type=simulator max_lock_seconds=5 \\",
  ].join("\n");
  expect(parse(text)).toMatchObject([
    {
      name: "sim",
      type: "simulator",
      lanes: 2,
      origin: "qpu.conf:2",
      settings: { configuration: "my files/c#1.json", properties: "p=q#r.json" },
    },
    { name: "other", lanes: 1, maxLockSeconds: 5 },
  ]);
});

test.each([
  ["name=a type=simulator \\\n lnes=2", 'qpu.conf:2: unknown key "lnes" for type simulator. Did you mean lanes?'],
  ["name=a type=simulatr", 'qpu.conf:1: unknown type "simulatr". Did you mean simulator?'],
  ["name=a type=constructor", 'qpu.conf:1: unknown type "constructor". Choose from: simulator.'],
  ["name=a type=simulator\n lanes=2", "qpu.conf:2: this resource has no type=. If the line continues"],
  ["type=simulator", "qpu.conf:1: this resource has no name=."],
  ["name=a:b type=simulator", "qpu.conf:1: name must be 1 to 64 letters"],
  ["name=a type=simulator lanes=0", "qpu.conf:1: lanes must be a whole number from 1 to 1024."],
  ["name=a type=simulator lanes=1 lanes=2", 'qpu.conf:1: "lanes" is given twice'],
  ["name=a type=simulator lanes = 2", "qpu.conf:1: expected key=value at column 23."],
  ['name=a type=simulator python="open', "qpu.conf:1: expected key=value at column 23."],
  ["name=a type=simulator\nname=a type=simulator", 'qpu.conf:2: "a" is already defined at qpu.conf:1.'],
  ["# nothing\n", "qpu.conf defines no resource."],
])("a mistake is reported with its line: %j", (text, message) => {
  expect(() => parse(text)).toThrow(message);
});
