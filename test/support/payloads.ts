const HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n';

export const BELL = `${HEAD}qubit[2] q;\nbit[2] meas;\nh q[0];\ncx q[0], q[1];\nmeas = measure q;\n`;
export const TWO_ANGLES = `${HEAD}input float a;\ninput float b;\nqubit[2] q;\nbit[2] c;\nrx(a) q[0];\nrx(b) q[1];\nc = measure q;\n`;
/** Runs until it is cancelled. */
export const ENDLESS = `${HEAD}qubit q;\nbit c;\nc = measure q;\nwhile (!c) { z q; c = measure q; }\n`;

export function sampler(...pub: unknown[]) {
  return { program: "sampler", bytes: Buffer.from(JSON.stringify({ pubs: [pub] })) } as const;
}
