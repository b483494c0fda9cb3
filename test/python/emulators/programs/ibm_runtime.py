"""A user of qiskit-ibm-runtime. Only variables tell it where the service is."""

import functools

import qiskit_ibm_runtime as runtime
from qiskit import transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import server_side

import experiments
from steps import error_of, serve


@functools.cache
def service():
    return runtime.QiskitRuntimeService()


def backend():
    return service().backend("emulated")


def bell():
    return transpile(experiments.bell(), backend())


def describe():
    device = service().least_busy()
    target = device.target
    return {
        "qubits": target.num_qubits,
        "operations": sorted(target.operation_names),
        "couplings": len(target["cz"]),
        "calibrated": target["cz"][3, 4].error > 0 and target["measure"][0,].duration > 0 and target.dt > 0,
        "status": device.status().status_msg,
    }


def sample(family):
    sampler = {"server_side": server_side.SamplerV2, "top-level": runtime.SamplerV2}[family]
    return experiments.sample(sampler(backend()), backend().target)


def estimate():
    options = {"resilience_level": 2, "dynamical_decoupling": {"enable": True}, "twirling": {"enable_gates": True}}
    return experiments.estimate(server_side.EstimatorV2(backend(), options), backend().target)


def estimate_at_top_level():
    pub = (bell().remove_final_measurements(inplace=False), SparsePauliOp("Z" * 12))
    return error_of(runtime.EstimatorV2(backend()).run([pub]).result)


def sample_with_seed(seed):
    sampler = server_side.SamplerV2(backend(), {"simulator": {"seed_simulator": seed}})
    return sampler.run([bell()], shots=100).result()[0].data.meas.get_bitstrings()


def work_in(mode):
    with getattr(runtime, mode)(backend(), max_time=600) as session:
        samples = experiments.sample(server_side.SamplerV2(), backend().target)
        estimates = experiments.estimate(server_side.EstimatorV2(), backend().target)
        during = session.status()
    return {
        "samples": samples,
        "estimates": estimates,
        "statuses": [during, session.status()],
        "jobs": len(service().jobs(session_id=session.session_id)),
    }


def cancel_session():
    session = runtime.Session(backend())
    job = server_side.SamplerV2(session).run([bell()])
    session.cancel()
    return job.status()


def submit(tag):
    return server_side.SamplerV2(backend(), {"environment": {"job_tags": [tag]}}).run([bell()]).job_id()


def cancel(job_id):
    service().job(job_id).cancel()


def outcome(tag):
    [job] = service().jobs(job_tags=[tag])
    return {"error": error_of(job.result), "status": job.status(), "log": job.logs(), "usage": job.usage()}


serve(globals())
