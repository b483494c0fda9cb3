/** The flags of `container start`. They are a table so that a start can be read without commander, which is slow to load. */

export interface StartOptions {
  environment?: string;
  venv?: string;
  conf?: string;
  env?: string[];
  mount?: string[];
  rc?: string;
  workdir?: string;
  root?: boolean;
  rw?: boolean;
  pid?: boolean;
  net?: boolean;
  ipc?: boolean;
  uts?: boolean;
}

interface Flag {
  readonly name: keyof StartOptions;
  readonly letter?: string;
  readonly value?: string;
  readonly repeats?: boolean;
  readonly help: string;
}

export const START_FLAGS: readonly Flag[] = [
  {
    name: "environment",
    value: "edf",
    help: "an environment definition file, by name or path, in place of a container",
  },
  {
    name: "venv",
    value: "file[:mountpoint]",
    help: "a packed Python environment; with -- and no container, on the host",
  },
  { name: "conf", letter: "c", value: "script", help: "a bash script with environ(), mounts(), hooks() or rc()" },
  { name: "env", letter: "e", value: "name[=value]", repeats: true, help: "set a variable, or pass yours on" },
  { name: "mount", letter: "m", value: "source[:target[:options]]", repeats: true, help: "mount a path" },
  { name: "rc", value: "script", help: "run this in the place of the image's /etc/rc" },
  { name: "root", letter: "r", help: "be root inside, as package managers need" },
  { name: "rw", letter: "w", help: "make the root writable; only a named container keeps the changes" },
  { name: "workdir", value: "dir", help: "start in this folder, not in the image's" },
  { name: "pid", help: "a PID namespace, in which the command is PID 1" },
  { name: "net", help: "a network namespace, with only loopback" },
  { name: "ipc", help: "an IPC namespace, a private /dev/shm and a minimal /dev" },
  { name: "uts", help: "a namespace for the host's name" },
];

export interface PlainStart {
  readonly operands: string[];
  readonly options: StartOptions;
}

/** Undefined for anything but a start with only these flags, written in the usual ways. commander then reads it. */
export function readPlainStart(args: readonly string[]): PlainStart | undefined {
  const words = [...args];
  const options: Record<string, string | string[] | boolean> = {};
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    if (word === "--") return words.length > 0 ? { operands: words, options } : undefined;
    if (!word.startsWith("-")) return { operands: [word, ...words], options };
    const flag = START_FLAGS.find(({ name, letter }) => word === `--${name}` || (letter && word === `-${letter}`));
    const value = flag?.value ? words.shift() : true;
    if (!flag || value === undefined) return undefined;
    options[flag.name] = flag.repeats ? [...((options[flag.name] as string[]) ?? []), String(value)] : value;
  }
  return undefined;
}
