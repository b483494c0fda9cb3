"""The simulator's worker: runs Sampler V2 and Estimator V2 payloads on Qiskit Aer. The service owns the process."""
