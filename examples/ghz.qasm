// qrun sample examples/ghz.qasm out/
// qrun estimate examples/ghz.qasm out/ --observable XXX --observable ZZI --precision 0
OPENQASM 3.0;
include "stdgates.inc";
qubit[3] q;
bit[3] meas;
h q[0];
cx q[0], q[1];
cx q[1], q[2];
meas = measure q;
