/**
 * On SIGUSR1, with which Slurm warns a job of its end, Node would open its debugger to every user of the machine. These
 * processes hold leases and keys.
 */
process.on("SIGUSR1", () => {});
