import ctypes

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.linalg import cython_blas

from gw_plugin.engine.linalg import borrowed

SIGNATURE = "void (char *, char *, {0} *, {0} *, {0} *, d *, d *, {0} *, d *, {0} *, d *, d *, {0} *)"


@pytest.mark.parametrize(
    ("integer", "is_called"),
    [("int", True), ("int64_t", False), ("__pyx_t_5scipy_6linalg_11cython_blas_blas_int", False)],
)
def test_scipys_blas_is_called_only_if_its_sizes_are_c_ints(integer, is_called, monkeypatch):
    calls, name = [], SIGNATURE.format(integer).encode()
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(lambda *_: calls.append(1))
    new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    capsule = new_capsule(("PyCapsule_New", ctypes.pythonapi))(routine, name, None)
    monkeypatch.setitem(cython_blas.__pyx_capi__, "dgemm", capsule)
    monkeypatch.setattr(borrowed, "_gemm", borrowed._gemm.__wrapped__)
    left, right = np.arange(12.0).reshape(3, 4), np.arange(8.0).reshape(4, 2)
    found = borrowed.multiply(left, right)
    assert bool(calls) == is_called
    if not is_called:
        assert_array_equal(found, np.einsum("ik,kj->ij", left, right))


@pytest.mark.parametrize("letter", "sd")
def test_the_installed_scipy_is_recognised(letter):
    wide = getattr(cython_blas, "_blas_int_size", lambda: 4)() == 8
    assert (borrowed._gemm(letter) is None) == wide
