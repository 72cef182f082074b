"""What the library assumes of the insides of numba and SciPy. A failure here says what to mend."""

import numpy as np
from numba import njit
from scipy import sparse
from scipy.integrate import Radau
from scipy.sparse.linalg import splu

from rarevents._paper.simulation.kernel.random_numbers import inlined


def test_numba_still_compiles_without_reference_counts():
    def passed_on(values):
        kept = values
        for _ in range(2):
            kept = kept[1:]
        return kept[0] + values[0]

    def counts(compiled):
        compiled(np.ones(3))
        return "@NRT_" in "".join(
            line
            for line in compiled.inspect_llvm(compiled.signatures[0]).splitlines()
            if "call" in line
        )

    assert counts(njit(passed_on)), "the control no longer counts references"
    part = inlined(passed_on)
    kernel = njit(_nrt=False)(lambda values: part(values))
    assert not counts(kernel), "numba ignores _nrt=False, so the kernel will be slow"


def test_radau_still_factorizes_through_its_attribute_lu():
    matrix, used = sparse.csc_array(-np.eye(2)), []
    solver = Radau(lambda _, y: -y, 0, np.ones(2), 1, jac=lambda *_: matrix)
    solver.lu = lambda given: used.append(sparse.issparse(given)) or splu(given)
    solver.step()
    assert used, "Radau ignores .lu, so a cascade on a large grid will be slow"
    assert all(used)
