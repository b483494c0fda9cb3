"""Large results, which are read in steps and come in parts, beside the plain way of reading."""

import base64
import binascii
import io
import itertools
import json
import random
import zlib
from unittest.mock import Mock

import numpy as np
import pytest
from qiskit import QuantumCircuit

from qrmi import InvalidInputError, QrmiTimeoutError, SamplerV2, _bulk, _hex, _result
from qrmi._arrival import Arrival
from qrmi._bulk import Bulk
from qrmi._call import Call
from qrmi._connection import Connection
from qrmi._encoding import typed
from qrmi._process import connection
from qrmi._result import decode_bulk, decode_result


def document(bits, num_bits, is_typed, metadata=None):
    if not is_typed:
        names = np.apply_along_axis(lambda row: np.array(hex(int(bytes(row).hex(), 16)), object), -1, bits)
        fields = {name: {"samples": names.tolist(), "num_bits": num_bits} for name in ("c", "samples")}
        return {"results": [{"data": fields, "metadata": metadata or {}}]}
    np.save(file := io.BytesIO(), bits)
    array = typed("ndarray", base64.b64encode(zlib.compress(file.getvalue())).decode())
    fields = {name: typed("BitArray", {"array": array, "num_bits": num_bits}) for name in ("c", "samples")}
    pub = {"data": typed("DataBin", {"fields": fields, "shape": bits.shape[:-2]}), "metadata": metadata or {}}
    return typed("PrimitiveResult", {"pub_results": [typed("SamplerPubResult", pub)]})


def random_bits(seed, shape, num_bits):
    rng = np.random.default_rng(seed)
    ones = rng.random((*shape, num_bits)) < 0.5
    # Leading zeros make samples of all lengths.
    ones &= np.arange(num_bits) < rng.integers(num_bits // 2, num_bits + 1, (*shape, 1))
    return np.ascontiguousarray(np.packbits(ones, axis=-1, bitorder="little")[..., ::-1])


def has_bits(result, bits):
    return [np.array_equal(field.array, bits) for field in result[0].data.values()] == [True, True]


@pytest.mark.parametrize("seed", range(16))
def test_bits_are_read_rightly_wherever_the_parts_and_steps_end(seed, monkeypatch):
    rng = random.Random(seed)
    for module in (_bulk, _hex):
        monkeypatch.setattr(module, "_STEP", rng.randint(100, 3000))
    if seed % 4 == 0:
        monkeypatch.setattr(_bulk, "_base64_decoder", lambda: binascii.a2b_base64)
    num_bits, shape = rng.choice([9, 16, 64, 127]), rng.choice([(2400,), (3, 800), (2, 1, 1200), (2400, 1)])
    bits = random_bits(seed, shape, num_bits)
    style = rng.choice([{}, {"separators": (",", ":")}, {"indent": 1}])
    text = json.dumps(document(bits, num_bits, seed % 2 == 0, {"note": '{"samples": ['}), **style).encode()
    cuts = [0, *sorted(rng.sample(range(len(text)), 30)), len(text)]
    bulk = Bulk(memoryview(text)[start:end] for start, end in itertools.pairwise(cuts))
    result = decode_bulk(bulk)
    assert bulk.arrays
    assert has_bits(result, bits)
    assert result[0].metadata == {"note": '{"samples": ['}
    assert result[0].data.c.array.flags.writeable
    assert result[0].data.c.num_bits == num_bits


BITS = random_bits(0, (4000,), 64)
TYPED, PLAIN = (json.dumps(document(BITS, 64, is_typed)) for is_typed in (True, False))


def changed(text, old, new):
    """From beyond the beginning of the first array."""
    return text[:20_000] + text[20_000:].replace(old, new, 1)


@pytest.mark.parametrize(
    "text",
    [
        TYPED.replace("/", "\\/"),
        changed(TYPED, "/", "\\/"),
        changed(PLAIN, "0x", "0X"),
        changed(PLAIN, "0x", ""),
        json.dumps(document(np.asfortranarray(BITS), 64, True)),
        json.dumps(document(BITS, 64, True), sort_keys=True),
    ],
    ids=range(6),
)
def test_an_unusual_spelling_gives_the_same_bits(text):
    assert has_bits(decode_result(text.encode(), "it"), BITS)


def test_metadata_that_looks_like_samples_stays_as_it_is():
    metadata = {"samples": ["0x01"] * 1000}
    result = decode_result(json.dumps(document(BITS, 64, False, metadata)).encode(), "it")
    assert has_bits(result, BITS)
    assert result[0].metadata == metadata


@pytest.mark.parametrize(
    "text",
    [
        changed(TYPED, "A", "B"),
        TYPED[:20_000] + TYPED[20_400:],
        TYPED[:20_000],
        changed(PLAIN, "0x", "0xg"),
        changed(PLAIN, "0x", "0x1" + "0" * 16),
        changed(PLAIN, '", "', '" "'),
        changed(PLAIN, '", "', '", 5, "'),
        PLAIN[:20_000],
    ],
    ids=range(8),
)
def test_a_damaged_result_is_refused(text):
    with pytest.raises(InvalidInputError, match="it is not a Sampler or Estimator result"):
        decode_result(text.encode(), "it")


def test_parts_of_two_copies_never_mix():
    call = Call("1", [b'{"args": {"parts": true}}'], False)
    call.read_parts = b"".join
    for copy, offset in ["a0", "b0", "a1", "b1", "a2", "b2"]:
        call.add_part(memoryview(copy.encode()), copy, int(offset), 3)
    assert not call.lacks_parts({"result": {}, "parts": "b"})
    assert call.arrival.reading() == b"bbb"
    assert call.lacks_parts({"result": {}, "parts": "a"})
    call.give_up_parts()
    assert json.loads(call.frames[0]) == {"args": {}}


def large_job():
    circuit = QuantumCircuit(8)
    circuit.h(range(8))
    circuit.measure_all()
    return SamplerV2().run([circuit], shots=900_000)


@pytest.mark.parametrize("mishap", [None, "a lost part", "an older service", "an unusual result"])
def test_a_result_in_parts_is_the_stored_one(mishap, monkeypatch):
    add, header = Arrival.add, Connection._header
    if mishap == "a lost part":
        monkeypatch.setattr(Arrival, "add", lambda self, offset, part: offset and add(self, offset, part))
    elif mishap == "an older service":
        newer = lambda args: {**args, "parts": "unknown"} if "parts" in args else args  # noqa: E731
        monkeypatch.setattr(Connection, "_header", lambda self, op, args: header(self, op, newer(args)))
    elif mishap:
        monkeypatch.setattr(_bulk, "_base64_decoder", lambda: bytes.upper)
    job = large_job()
    call = job._ended(None)
    assert (call.body is None) == (mishap in (None, "an unusual result"))
    stored = connection(job._service).send("task.result", {"task": job.job_id()})
    stored.get()
    assert job.result()[0].data.meas == _result._decode(bytes(stored.body), lambda _: None)[0].data.meas


def test_a_wait_that_is_answered_twice_asks_for_the_whole_result_once():
    link = Connection.__new__(Connection)
    call = Call("1", [b'{"args": {"parts": true}}'], False)
    call.read_parts = b"".join
    asked = []
    link._pending, link._queue, link._socket = {"1": call}, asked.append, Mock(get=lambda _: False)
    for copy in "ab":
        link._socket.recv = lambda copy=copy: json.dumps({"id": "1", "result": {}, "parts": copy}).encode()
        link._receive()
    assert asked == [call]
    assert not call.wait(0)


def test_the_second_fetch_of_an_unusual_result_keeps_to_the_timeout_and_serves_the_next_call(monkeypatch):
    monkeypatch.setattr(_bulk, "_base64_decoder", lambda: bytes.upper)
    job = large_job()
    job._ended(None)
    link, held = connection(job._service), []
    with monkeypatch.context() as patch:
        patch.setattr(link, "post", held.append)
        patch.setattr(Call, "get", lambda self, get=Call.get: get(self) if self.wait(0) else pytest.fail("no limit"))
        for _ in range(2):
            with pytest.raises(QrmiTimeoutError, match=r"has not arrived after 0\.01 s"):
                job.result(timeout=0.01)
    [call] = held
    link.post(call)
    assert job.result()[0].data.meas.num_shots == 900_000
    assert link.is_quiet
