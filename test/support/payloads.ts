const HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n';

export const BELL = `${HEAD}qubit[2] q;\nbit[2] meas;\nh q[0];\ncx q[0], q[1];\nmeas = measure q;\n`;
export const TWO_ANGLES = `${HEAD}input float a;\ninput float b;\nqubit[2] q;\nbit[2] c;\nrx(a) q[0];\nrx(b) q[1];\nc = measure q;\n`;
/** Runs until it is cancelled. */
export const ENDLESS = `${HEAD}qubit q;\nbit c;\nc = measure q;\nwhile (!c) { z q; c = measure q; }\n`;

/** These two fit the emulators' device as they are. The second gives "01" every time. */
export const NATIVE_BELL = `${HEAD}bit[2] meas;\n${hadamard("$0")}${hadamard("$1")}cz $0, $1;\n${hadamard("$1")}meas[0] = measure $0;\nmeas[1] = measure $1;\n`;
export const FLIP = `${HEAD}bit[2] c;\nx $0;\nc[0] = measure $0;\nc[1] = measure $1;\n`;

function hadamard(qubit: string) {
  return `rz(pi/2) ${qubit}; sx ${qubit}; rz(pi/2) ${qubit};\n`;
}

export function sampler(...pub: unknown[]) {
  return { program: "sampler", bytes: Buffer.from(JSON.stringify({ pubs: [pub], version: 2 })) } as const;
}
