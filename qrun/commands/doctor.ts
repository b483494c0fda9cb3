import { plural } from "../../src/core/wording.js";
import { findingsOf } from "../../src/doctor/checks.js";
import { examine } from "../../src/doctor/examine.js";
import { CHECK_NAMES, type CheckName, type Finding } from "../../src/doctor/finding.js";
import { EXIT, interruptible } from "../exit.js";
import { type JsonOption, print, printJson } from "../terminal/print.js";

interface Options extends JsonOption {
  readonly timeout: number;
  readonly alone?: string;
}

const WORDS = { ok: "ok", warning: "WARNING", failed: "FAILED", unused: "not used", skipped: "not tried" };
const [STATUS_WIDTH, NAME_WIDTH] = [11, 22];

export async function doctor(given: CheckName[], { timeout: seconds, json, alone }: Options): Promise<void> {
  const names = CHECK_NAMES.filter((name) => given.length === 0 || given.includes(name));
  if (alone) return runAlone(names, alone);

  const argumentsFor = (name: string, scratch: string) => [
    process.argv[1] as string,
    "doctor",
    name,
    "--alone",
    scratch,
  ];
  const all: (Finding & { check: CheckName })[] = [];
  await interruptible(async (signal) => {
    const running = names.map((check) => ({
      check,
      found: examine(check, { argumentsFor, env: process.env, seconds, signal }),
    }));
    for (const { check, found } of running) {
      const findings = await found;
      all.push(...findings.map((finding) => ({ check, ...finding })));
      if (!json && !signal.aborted) for (const finding of findings) show(check, finding);
    }
    signal.throwIfAborted();
  });

  const count = (wanted: Finding["status"]): number => all.filter(({ status }) => status === wanted).length;
  if (count("failed") > 0) process.exitCode = EXIT.failed;
  if (json) return printJson(all);
  print(`\n${plural(count("failed"), "failure")}, ${plural(count("warning"), "warning")}.`);
}

async function runAlone(names: readonly CheckName[], scratch: string): Promise<void> {
  for (const name of names)
    for await (const finding of findingsOf(name, process.env, scratch))
      await new Promise((resolve) => process.stdout.write(`${JSON.stringify(finding)}\n`, resolve));
  // A request that was given up may still be waiting for munge.
  process.exit(0);
}

function show(check: CheckName, { item, status, message, mend }: Finding): void {
  const indent = " ".repeat(STATUS_WIDTH + NAME_WIDTH);
  const room = process.stdout.columns ? Math.max(process.stdout.columns - indent.length, 40) : 10_000;
  // A word is never split, as it may be a path to copy.
  const wrapped = (text: string): string =>
    (text.replace(/\s+/g, " ").match(new RegExp(`\\S.{0,${room - 1}}(?= |$)|\\S+`, "g")) ?? []).join(`\n${indent}`);
  print(`${WORDS[status].padEnd(STATUS_WIDTH)}${`${check} ${item}`.padEnd(NAME_WIDTH)}${wrapped(message)}`);
  if (mend) print(`${"to mend:  ".padStart(indent.length)}${wrapped(mend)}`);
}
