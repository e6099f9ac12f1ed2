import numpy as np
import pytest
from numpy.testing import assert_allclose

from gw_plugin.engine.linalg import blas, borrowed
from gw_plugin.engine.linalg.blas import inverse_of, product

SHAPES = [
    ((3, 4), (4, 5)),
    ((1, 900), (900, 70)),
    ((70, 530), (530, 333)),
    ((3, 64, 2001), (2001, 21)),
    ((301, 700), (700, 15)),
    ((5, 130, 7), (5, 7, 901)),
    ((2, 1, 40, 300), (3, 300, 90)),
    ((9001, 6), (6, 6)),
    ((17, 250), (250, 129)),
]


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize(("left", "right"), SHAPES)
@pytest.mark.parametrize("borrows", [False, True])
def test_a_product_in_pieces_or_through_scipy_is_the_product(monkeypatch, borrows, left, right, precision):
    monkeypatch.setattr(blas, "_BORROWS", borrows)
    generator = np.random.default_rng(0)
    a, b = (generator.integers(-4, 5, shape).astype(precision) for shape in (left, right))
    expected = np.einsum("...ik,...kj->...ij", a, b)
    transposed = [np.ascontiguousarray(each.swapaxes(-1, -2)).swapaxes(-1, -2) for each in (a, b)]
    strided = [each.repeat(2, axis=-1)[..., ::2] for each in (a, b)]
    backwards = a[..., ::-1], b[..., ::-1, :]
    for pair in ((a, b), transposed, strided, backwards):
        found = product(*pair)
        assert found.dtype == precision
        assert_allclose(found, expected, rtol=0)


def test_a_matrix_times_its_own_transpose():
    a = np.random.default_rng(0).integers(-4, 5, (3, 20, 1100)).astype(float)
    assert_allclose(product(a, a.swapaxes(1, 2)), np.einsum("sik,sjk->sij", a, a), rtol=0)


def test_an_inverse_is_numpys_and_a_singular_matrix_has_none():
    matrix = np.random.default_rng(0).standard_normal((9, 9))
    assert_allclose(inverse_of(matrix), np.linalg.inv(matrix), atol=1e-12)
    with pytest.raises(np.linalg.LinAlgError):
        inverse_of(np.ones((3, 3)))


@pytest.mark.parametrize(
    ("record", "lacks"),
    [({"name": "auto"}, True), ({"name": "none", "found": False}, True), ({"found": True}, False)],
)
def test_a_numpy_without_blas_is_known_by_its_build_record(monkeypatch, record, lacks):
    monkeypatch.setattr(np.__config__, "CONFIG", {"Build Dependencies": {"blas": record}}, raising=False)
    assert borrowed.numpy_lacks_blas() == lacks
