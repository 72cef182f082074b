import gzip

import numpy as np
import pytest
from cases import data_file
from scipy.io import savemat

import rarevents as rv
from booktools.studies import case_path
from rarevents._files.grids.matlab import interpret

CASE = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    7   3   0   0  0  0;
    20  1   90  0  0  0;  % a load
    300 1  -10  0  0  0;
%   400 1   50  0  0  0;
];
mpc.gen = [
    7   50  0 Inf -Inf 1 100 1;
    7   20  0 0 0 1 100 1;
    20  10  0 0 0 1 100 1;
    300 99  0 0 0 1 100 0;
];
mpc.branch = [
    7   20  0 0.5  0 0 0 0 0 0 1;
    20  7   0 0.25 0 0 0 0 2 0 1;
    20  300 0 0.1  0 0 0 0 0 0 1;
    7   300 0 0.1  0 0 0 0 0 0 0;
];
mpc.bus_name = {'North; 50% east'; 'São [old'; 'it''s'};
"""
LAST_LINE = "    7   300 0 0.1  0 0 0 0 0 0 0;"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "case").write_bytes(content.encode() if isinstance(content, str) else content)
        return rv.read_grid(tmp_path / "case", **options)

    return write_and_read


def assert_is_tiny(grid):
    assert grid.labels == (7, 20, 300)
    assert grid.power == pytest.approx([0.7, -0.8, 0.1])
    assert grid.coupling.toarray() == pytest.approx(np.array([[0, 4, 0], [4, 0, 10], [0, 10, 0]]))


FORMS = {
    "plain": CASE,
    "CRLF and Latin-1": CASE.replace("\n", "\r\n").encode("latin-1"),
    "gzip": gzip.compress(CASE.encode()),
    "commas and one line": CASE.replace("0  0;\n    20  1   90", "0, 0; 20, 1, 90"),
    "continued": CASE.replace("20  1   90", "20 ... a remark\n 1 90"),
    "arithmetic": CASE.replace("90", "270/3").replace("-10", "5 - 15").replace("0.25", "2^-2"),
    "block comment": CASE + "%{\nmpc.baseMVA = 1;\n%}\n",
    "skipped if": CASE + "fixed = 0;\nif fixed\n  k = find(x);\nend\n",
    "statements": CASE.replace("90", "90e3").replace("-10", "-10e3")
    + "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, ...\n QD] = idx_bus;\n"
    + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_grid(read, form):
    assert_is_tiny(read(FORMS[form]))


def test_mat_file(tmp_path):
    tables = {name: table for name, table in interpret(CASE).items() if table is not None}
    savemat(tmp_path / "case.mat", {"mpc": tables})
    assert_is_tiny(rv.read_grid(tmp_path / "case.mat"))


def test_plain_tables(tmp_path):
    (tmp_path / "nodes.csv").write_text("Node;Power\n7;0,7\n20;-0,8\n300;0,1\n")
    (tmp_path / "lines.csv").write_text("from,to,reactance\n7,20,0.5\n20,7,0.5\n300,20,0.1\n")
    assert_is_tiny(rv.read_grid(tmp_path / "nodes.csv", tmp_path / "lines.csv"))
    (tmp_path / "lines.csv").write_text("from,to,coupling\n7,20,4\n300,21,10\n")
    with pytest.raises(ValueError, match="line is at bus '21'"):
        rv.read_grid(tmp_path / "nodes.csv", tmp_path / "lines.csv")


@pytest.mark.parametrize("cell", ["", "n/a", "about 4"])
def test_first_line_without_a_number_is_not_dropped(tmp_path, cell):
    (tmp_path / "nodes.csv").write_text("node,power\na,1\nb,-1\nc,0\n")
    (tmp_path / "lines.csv").write_text(f"from,to,coupling\na,b,{cell}\nb,c,5\nc,a,5\n")
    with pytest.raises(ValueError, match="the row of 'a' lacks its numbers"):
        rv.read_grid(tmp_path / "nodes.csv", tmp_path / "lines.csv")


def test_dynamics_follow_the_rules_and_are_shown(read):
    grid = read(CASE, inertia_constant=4, frequency=50, droop=0.05)
    generation, omega = np.array([0.7, 0.1, 0]), 100 * np.pi
    assert grid.inertia == pytest.approx(8 * generation / omega)
    assert grid.damping == pytest.approx(
        generation / 0.05 / omega + np.array([0, 9, 1]) / 2000 / np.pi
    )
    assert all(text in repr(grid.at_margin(0.1)) for text in ("of 4 s", "droop of 5 %", "dropped"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CASE.replace(LAST_LINE, "7 300 0 0 0 0 0 0 0 0 1;"), "zero reactance.*7–300"),
        (CASE.replace(LAST_LINE, "7 300 0 -0.1 0 0 0 0 0 0 1;"), "negative reactance.*7–300"),
        (CASE.replace(LAST_LINE, "7 300 0 0.1 0 0 0 0 0 5 1;"), "phase shifters.*5° on 7–300"),
        (CASE + "mpc.dcline = [7 300 1 10 10];", "DC lines are fixed injections: 7–300"),
        (
            CASE.replace("%   400", "401 1 0 0 0 0; 400").replace(
                LAST_LINE, "400 401 0 1 0 0 0 0 0 0 1"
            ),
            "largest island.*401, 400",
        ),
    ],
    ids=["zero", "negative", "shifter", "DC", "island"],
)
def test_what_is_not_modelled_exactly_is_named(read, content, message):
    with pytest.warns(rv.DataWarning, match=message):
        assert read(content).labels == (7, 20, 300)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CASE + "system('touch x');", "line 23: cannot apply"),
        (CASE + "mpc = scale_load(2, mpc);", "line 23: .*scale_load"),
        (CASE + "mpc.bus(2, :) = [];", "line 23: .*deleting rows"),
        (CASE.replace("90", "ninety"), "line 6: cannot read the cell 'ninety'"),
        (CASE.replace("300 1  -10  0", "300 1"), "line 7: a row has 4 cells"),
        (CASE[:300], "never closed"),
        (CASE.replace("20  300", "21  300"), "line is at bus 21"),
        (CASE.replace("300 1  -10", "20 1  -10"), "bus 20 is listed twice"),
        (CASE.replace("90", "NaN"), "bus must be finite"),
        ("node,power\n1,2\n", "pass lines="),
    ],
    ids=range(10),
)
def test_what_cannot_be_applied_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_case33bw_is_converted_from_kilowatts_and_ohms():
    grid = rv.read_grid(case_path("case33bw"))
    assert grid.power[0] == pytest.approx(0.3715)
    assert grid.coupling[0, 1] == pytest.approx(12.66**2 / 10 / 0.047)


@pytest.mark.filterwarnings("ignore")
def test_pandapower_network_equals_its_matpower_case():
    import pandapower.networks

    ours, theirs = rv.read_grid(case_path("case9")), rv.read_grid(pandapower.networks.case9())
    assert theirs.coupling.toarray() == pytest.approx(ours.coupling.toarray())
    assert theirs.power[3:] == pytest.approx(ours.power[3:])


def test_pantagruel():
    grid = rv.read_grid(data_file("grids/pantagruel.h5.gz"))
    assert (len(grid.power), len(grid.lines), np.sum(grid.inertia > 0)) == (3809, 4944, 557)
    assert grid.damping.min() == pytest.approx(0.0005, rel=0.1)
