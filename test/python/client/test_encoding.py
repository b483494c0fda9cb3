"""Our short cuts through the .npy format, against NumPy's own reader and writer."""

import io

import numpy as np
import pytest

from qrmi._encoding import decode_array, encode_array, pack, unpack

SAMPLES = np.array([10, 32, 10, 0, 255, 7], np.uint8).reshape(2, 3)


@pytest.mark.parametrize(
    "array",
    [SAMPLES, SAMPLES.T, SAMPLES[:, ::-1], np.array(0.5), np.arange(3.0), np.zeros((2, 0)), np.arange(3, dtype=">f4")],
    ids=lambda array: f"{array.dtype}{array.strides}",
)
def test_arrays_pass_to_and_from_numpy_unchanged(array):
    np.save(theirs := io.BytesIO(), array)
    ours = unpack(encode_array(array)["__value__"])
    np.testing.assert_array_equal(np.load(io.BytesIO(ours)), array, strict=True)
    np.testing.assert_array_equal(decoded := decode_array(pack(theirs.getvalue())), array, strict=True)
    assert decoded.flags.writeable
    assert (len(ours) - array.nbytes) % 64 == 0
