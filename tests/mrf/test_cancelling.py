import numpy as np
import pytest

from segapp.mrf._problem import Problem


@pytest.mark.parametrize("name", ["energy", "permitted"])
def test_each_pass_over_a_large_image_can_be_cancelled_midway(name):
    shape, checks, allowed = (2048, 1024), [], [np.inf]

    def check():
        checks.append(None)
        if len(checks) > allowed[0]:
            raise InterruptedError

    costs, weights = (np.zeros((planes, *shape), np.float32) for planes in (2, 4))
    problem = Problem(costs, weights, check=check)
    assert len(checks) > 1
    allowed[0] = len(checks) + 1
    with pytest.raises(InterruptedError):
        getattr(problem, name)(np.zeros(shape, np.uint8))
