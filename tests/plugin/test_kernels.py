import dense
import pytest
from making import COORDS, X, Y, arguments, frame, make_layer
from numpy.testing import assert_allclose
from qgis_session import run


@pytest.mark.parametrize(("index", "kernel"), list(enumerate(dense.KERNELS)))
@pytest.mark.parametrize(("fixed", "bandwidth"), [(0, 30), (1, 450)])
def test_each_kernel_in_the_dialog_equals_its_dense_formula(index, kernel, fixed, bandwidth):
    result = run(
        "gwr", **arguments("gwr", make_layer()), KERNEL=index, BANDWIDTH_TYPE=fixed, BANDWIDTH=bandwidth
    )
    found, expected = (
        frame(result["OUTPUT"]),
        dense.gwr(dense.weights(COORDS, bandwidth, kernel, not fixed), X, Y),
    )
    assert_allclose(found.filter(regex="^b_"), expected.coefficients, atol=1e-8)
    assert_allclose(found.filter(regex="^se_"), expected.standard_errors, atol=1e-8)
    assert_allclose(
        [result["AICC"], result["ENP"], result["R2"]],
        [expected.aicc, expected.enp, 1 - (expected.residuals**2).mean() / Y.var()],
    )
