/** What comes along when text is copied from a document or a web page. It looks right, so a message must name it. */

const PASTED: readonly [RegExp, string][] = [
  [/[“”„‘’]/, "Replace the curly quotes with plain ones."],
  [/[\u00a0\u2007\u202f]/, "Replace the no-break space with a plain one."],
  [/[\u2010-\u2015\u2212]/, "Replace the typographic dash with a plain -."],
  [/[\u00ad\u200b\u200e\u200f\u2028\u2029\u2060\ufeff]/, "Remove the invisible character: type that part again."],
  [/^\s*```/, "Remove the lines of backticks."],
];

/** A sentence to append to an error about `text`, or nothing. It quotes none of it. */
export function pastedAdvice(text: string): string {
  const advice = PASTED.find(([form]) => form.test(text))?.[1];
  return advice ? ` ${advice}` : "";
}

/** A parser would take such quotes for a part of the value. */
export const isInCurlyQuotes = (value: string): boolean => /^[“”„‘’].*[“”‘’]$/s.test(value);
