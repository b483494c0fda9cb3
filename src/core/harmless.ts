/**
 * Text of users, vendors and images, as a terminal or a log may have it: with nothing that a terminal obeys, and nothing
 * that reorders a line. bindings/c/src/harmless.c and qrmi/_harmless.py have the same rule.
 */

const OBEYED = /[^\P{Cc}\n\t]|[\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;
/** Those of them that JSON.stringify leaves as they are. */
const OBEYED_IN_JSON = /[\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;

export const harmless = (text: string): string => text.replaceAll("\r\n", "\n").replace(OBEYED, "\uFFFD");

export const oneLine = (text: string): string => harmless(text).replace(/[\n\t]/g, " ");

/** Its value stays the same. */
export const harmlessJson = (json: string): string =>
  json.replace(OBEYED_IN_JSON, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`);

/** For standard error. Further lines are indented, so that none can pass for a notice of its own. */
export const asNotice = (text: string): string => `qrun: ${harmless(text).replace(/\n(?=\S)/g, "\n  ")}\n`;
