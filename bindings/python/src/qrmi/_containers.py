"""Qiskit's pubs. In 2.1, which IQM's adapter needs, `qiskit.primitives.containers` does not export them yet."""

try:
    from qiskit.primitives.containers import BindingsArray, EstimatorPub, SamplerPub
except ImportError:
    from qiskit.primitives.containers.bindings_array import BindingsArray
    from qiskit.primitives.containers.estimator_pub import EstimatorPub
    from qiskit.primitives.containers.sampler_pub import SamplerPub

__all__ = ["BindingsArray", "EstimatorPub", "SamplerPub"]
