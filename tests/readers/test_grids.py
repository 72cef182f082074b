import gzip

import numpy as np
import pytest
from cases import data_file
from scipy.io import savemat

import rarevents as rv
from booktools.studies import case_path
from rarevents._readers.grids.matlab import interpret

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
    "nested block comment": CASE + "%{\n%{\n%}\nmpc.baseMVA = 1;\n%}\n",
    "Octave's block comment": CASE + "#{\nmpc.baseMVA = 1;\n#}\n",
    "empty condition": CASE + "if []\n mpc.baseMVA = 1;\nend\n",
    "else": CASE.replace("= 100", "= 1")
    + "if 0, mpc.baseMVA = 2; elseif 1, mpc.baseMVA = 100; elseif 1, x(); else, y(); end\n",
    **{
        f"no separator in {code}": CASE.replace("= 100", "= 1") + code.format("mpc.baseMVA = 100")
        for code in [
            "if 1 {}; end",
            "if (1){}; end",
            "if 0, else {} end",
            "if 0 disp(1) elseif 2 - 1 {} else mpc.baseMVA = 3 end",
            "if 0 disp(1) end {}",
            "warning off all; if [1 1] ...\n {}; end",
        ]
    },
    "local function": CASE + "\nfunction mpc = other\nmpc.baseMVA = 1;\n",
    "bracketed result": CASE.replace("function mpc", "function [mpc]"),
    "fields that do not matter": CASE
    + "k = find(x);\nmpc.A = sparse(k, 1);\nfor i = 1:3\n mpc.gencost(i, 5) = i;\nend\ndisp(k)\n",
    "series capacitors": CASE.replace("%   400 1   50", "401 1 0 0 0 0; 400 1 0").replace(
        "20  300 0 0.1 ", "20 400 0 0.1 0 0 0 0 0 0 1; 400 401 0 -0.2 0 0 0 0 0 0 1; 300 401 0 0.2"
    ),
    "shift on a radial branch": CASE.replace(
        "300 0 0.1  0 0 0 0 0 0 1", "300 0 0.1 0 0 0 0 0 150 1"
    ),
    "equal shifts in parallel": CASE.replace("0 0 0 1;\n    20  7", "0 0 30 1;\n20 7").replace(
        "2 0 1;", "2 -30 1;"
    ),
    "skipped if": CASE + "fixed = 0;\nif fixed\n  k = find(x);\nend\n",
    "statements": CASE.replace("90", "90e3").replace("-10", "-10e3")
    + "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, ...\n QD] = idx_bus;\n"
    + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_grid(read, form):
    assert_is_tiny(read(FORMS[form]))


def test_a_reference_bus_without_a_generator_hands_over_with_a_warning(read):
    case = CASE.replace("7   3 ", "7   2 ").replace("300 1  -10", "300 3  -10")
    with pytest.warns(rv.DataWarning, match="slack bus 300 has no generator"):
        assert_is_tiny(read(case.replace("7   50", "7   10")))


@pytest.mark.filterwarnings("ignore:slack bus 1 has no", "ignore:generation is scaled")
@pytest.mark.parametrize("output", range(60, 80))
def test_rounding_is_no_imbalance_where_a_bus_covers_its_own_load(output):
    tables = {"baseMVA": 100, "bus": [[1, 3, 0, 0, 0], [2, 2, 25, 0, 0]]}
    tables["gen"] = [[2, output, 0, 0, 0, 1, 100, 1]]
    tables["branch"] = [[1, 2, 0, 0.25, 0, 0, 0, 0, 0, 0, 1]]
    assert rv.read_grid(tables).power.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("rating", "kept"), [(9900, 0), (99999, 0), (1e6, 0), (999, 0), (1200, 12)]
)
def test_a_placeholder_is_no_rating(read, rating, kept):
    grid = read(CASE.replace("20  300 0 0.1  0 0", f"20  300 0 0.2  0 {rating}"))
    assert grid.ratings[1, 2] == kept
    assert ("placeholders" in str(grid)) == (not kept)
    assert ("held against active power" in str(grid)) == bool(kept)


def test_a_large_rating_that_the_flow_could_reach_is_kept():
    tables = {"baseMVA": 100, "bus": [[1, 3, 0, 0, 0], [2, 1, 8000, 0, 0]]}
    tables["gen"] = [[1, 8000, 0, 0, 0, 1, 100, 1]]
    tables["branch"] = [[1, 2, 0, 0.001, 0, 9900, 0, 0, 0, 0, 1]]
    assert rv.read_grid(tables).ratings[0, 1] == pytest.approx(99)


def test_mat_file(tmp_path):
    tables = {name: table for name, table in interpret(CASE).items() if table is not None}
    savemat(tmp_path / "case.mat", {"mpc": tables})
    assert_is_tiny(rv.read_grid(tmp_path / "case.mat"))
    assert_is_tiny(rv.read_grid(tables))
    dynamics = {"gen_inertia": [1, 2, 4, 8], "gen_prim_ctrl": [2, 3, 5, 7]}
    dynamics |= {"load_freq_coef": [0, 0.5, 0.25], "bus_coord": [[0, 1], [0, 2], [0, 4]]}
    savemat(tmp_path / "case.mat", {"europe": tables | dynamics}, do_compression=True)
    grid = rv.read_grid(tmp_path / "case.mat")
    assert (grid.inertia.tolist(), grid.damping.tolist()) == ([3, 4, 0], [5, 5.5, 0.25])


def test_a_shortfall_is_shared_within_the_limits(read):
    case = CASE.replace("100 1;", "100 1 50;").replace("100 0;", "100 0 500;")
    assert read(case.replace("90", "110")).power == pytest.approx([0.9, -1, 0.1])
    with pytest.warns(rv.DataWarning, match="no dispatch"):  # 30 and 40 MW of room, half needed
        assert read(case.replace("90", "125")).power == pytest.approx([0.85, -0.95, 0.1])
    with pytest.warns(rv.DataWarning, match="passes its Pmax"):
        read(case.replace("90", "200"))


def test_a_dc_line_delivers_its_power_less_its_losses(read):
    line = "mpc.dcline = [20 300 1 10 0 0 0 1 1 0 0 0 0 0 0 1 0.1];"
    with pytest.warns(rv.DataWarning, match="DC lines"):
        assert read(CASE + line).power == pytest.approx([0.72, -0.9, 0.18])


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
        (CASE + "mpc.convdc = [1 7 60];", "may carry power.*convdc"),
        (CASE + "mpc.gen_dyn = load_machines();", "machine data: gen_dyn"),
        (CASE + "mpc.dcline = [7 300 1 10 10];", "DC lines are fixed injections: 7–300"),
        (
            CASE.replace("%   400", "401 1 0 0 0 0; 400").replace(
                LAST_LINE, "400 401 0 1 0 0 0 0 0 0 1"
            ),
            "largest island.*401, 400",
        ),
    ],
    ids=["zero", "negative", "shifter", "converter", "machines", "DC", "island"],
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
        (CASE + "mpc.bus([true true], 3) = 0;", "line 23: .*logical indices"),
        (CASE.replace("90", "ninety"), "line 6: cannot read the cell 'ninety'"),
        (CASE.replace("300 1  -10  0", "300 1"), "line 7: a row has 4 cells"),
        (CASE[:300], "never closed"),
        (CASE.replace("20  300", "21  300"), "line is at bus 21"),
        (CASE.replace("300 1  -10", "20 1  -10"), "bus 20 is listed twice"),
        (CASE.replace("90", "NaN"), "bus must be finite"),
        ("node,power\n1,2\n", "pass lines="),
        (CASE + "for k = 1:3\n mpc.bus(k, 3) = 0;\nend", "line 24: .*loops"),
        (CASE + "for k = 1:3 mpc.bus(k, 3) = 0; end", "line 23: .*loops"),
        (CASE + "try mpc.bus(2, 3) = 0; end", "line 23: .*loops"),
        (CASE + "if 0\n mpc.baseMVA = 1;", "never closed by `end`"),
        (CASE + "mpc.bus(:, 3) *= 2;", r"line 23: .*unexpected '\*'"),
        (CASE + "s.load = 1;\ns = other();\nmpc.bus(2, 3) = s.load;", "line 24: .*other"),
        (CASE + "f = rand();\nmpc.bus(2, 3) = f;", "line 23: .*rand"),
        (CASE + "if exist('f')\n mpc.baseMVA = 1;\nend", "line 24: cannot apply"),
        (CASE + "mpc.('bus') = 1;", "line 23: cannot apply"),
        ('{"_class": "pandapowerNet"}', "can run code.*pandapower.from_json"),
    ],
    ids=range(21),
)
def test_what_cannot_be_applied_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_case33bw_is_converted_from_kilowatts_and_ohms():
    grid = rv.read_grid(case_path("case33bw"))
    assert grid.power[0] == pytest.approx(0.3715)
    assert grid.coupling[0, 1] == pytest.approx(12.66**2 / 10 / 0.047)


def test_pantagruel():
    grid = rv.read_grid(data_file("grids/pantagruel.h5.gz"))
    assert (len(grid.power), len(grid.lines), np.sum(grid.inertia > 0)) == (3809, 4944, 557)
    assert grid.damping.min() == pytest.approx(0.0005, rel=0.1)
