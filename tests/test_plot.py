import numpy as np
import pytest
from matplotlib.figure import Figure

import rarevents as rv


def drawn(*arguments):
    figure = Figure()
    ax = rv.plot.draw_grid(*arguments, ax=figure.subplots())
    figure.draw_without_rendering()
    return ax


def test_labels_are_drawn_as_text():
    grid = rv.Grid([0.5, -0.5], 0, 1, [[0, 1], [1, 0]], [r"$\bad{$", "<b>"])
    assert [text.get_text() for text in drawn(grid, [0]).texts] == list(grid.labels)


def test_cut_of_a_split_is_drawn_apart_and_keeps_its_widths():
    system = rv.brazil("b")
    others, cut, nodes = drawn(system, rv.splits(system)[0]).collections
    assert (len(others.get_segments()), len(cut.get_segments())) == (4, 2)
    assert max(cut.get_linewidths()) < min(others.get_linewidths())
    assert np.array_equal(np.asarray(nodes.get_linewidths()) > 0, system.sigma > 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((rv.brazil(), [6]), "positions from 0 to 5"),
        ((rv.brazil(), ["4"]), "not labels"),
        (("a",), "system must be a System"),
    ],
)
def test_bad_drawings_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        drawn(*arguments)
