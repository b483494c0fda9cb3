/**
 * Text that means something to some reader of ours. Each sink's test takes all of it, as one sink's data is another's
 * syntax. If one is ever run, it only prints, or makes the file `WAS_RUN` in the working folder.
 */
export const AWKWARD_BY_KIND = {
  shell: [
    "two words",
    " padded ",
    "it's",
    'say "so"',
    "back\\slash\\",
    "$(touch WAS_RUN)",
    "`touch WAS_RUN`",
    "'; touch WAS_RUN; '",
    '"; touch WAS_RUN; "',
    "a[$(touch WAS_RUN)]",
    "$HOME $1 $& $$",
    "* ? [a-z] {a,b} ~ !! # & | > <",
  ],
  option: ["-n", "--help", "--name=other"],
  format: ["%s%s%s%n", "100% %j %d %", "{0} {{x}}"],
  sql: ["' OR '1'='1", "x'); DROP TABLE tasks; --", "%_"],
  path: ["..", "../../up", "/rooted", "a/b", "a%2Fb%2e%2e", "a?b=c&d#e", "a+b:c,d;e@f"],
  line: [
    "one\ntwo",
    "one\r\nX-Forged: yes",
    "over\rwritten",
    "tab\there",
    "last\n",
    "one\u2028two\u2029three\u0085four",
  ],
  terminal: [
    "\x1b[31mred\x1b[2J",
    "\x1b]0;title\x07",
    "\x9b31m\x9d0;title\x9c",
    "rub\b\b\bout\x7f",
    "gpj.\u202eexe",
    "\u2067isolated\u2069\u200f",
  ],
  spreadsheet: ["=1+1", "+1+1", "-1+1", "@SUM(1,1)", "\t=1+1", " =1+1", '=1+1";=1+1', "a,b"],
  markup: [
    "<script>document.title='WAS_RUN'</script>",
    '"><img src=x onerror="document.title=\'WAS_RUN\'">',
    "</text></svg>]]>-->",
    "&amp; &#60; &",
    '"} forged{a="b"} 1',
  ],
  /** Ordinary text, which must be shown as it is. */
  language: ["Ångström é", "量子ビット", "שלום", "می\u200cخواهم", "👩\u200d🔬 θ[10]"],
  javascript: ["__proto__", "constructor", "null"],
} as const;

export const AWKWARD: readonly string[] = Object.values(AWKWARD_BY_KIND).flat();

/** What no argument, variable, file name or UTF-8 file can hold. JSON can. */
export const AWKWARD_IN_JSON: readonly string[] = ["nul\0after", "half \ud83d a pair"];

/** A character that a terminal obeys, or that ends or reorders a line. A tab and "\n" are left to each test. */
export const OBEYED = /[^\P{Cc}\n\t]|[\p{Bidi_Control}\u2028\u2029]/u;

/** Many kinds in one, for a test that can afford only one. The first can be a file's name. */
export const HOSTILE = `a b'c"d $(touch pwned) \`touch pwned\`;$HOME #x %j \\n *é`;
export const HOSTILE_LINES = `${HOSTILE}\r\n#SBATCH --hold\n#PBS -q none\n\ttouch pwned\n`;
