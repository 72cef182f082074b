"""A grid as a table of nodes and a table of lines."""

import io

import pandas as pd
import pytest

import rarevents as rv

NODES = "node,power\n7,0.7\n20,-0.8\n300,0.1\n"
LINES = "from,to,reactance\n7,20,0.5\n20,7,0.5\n300,20,0.1\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(nodes=NODES, lines=LINES):
        (tmp_path / "nodes.csv").write_text(nodes, "utf-8")
        (tmp_path / "lines.csv").write_text(lines, "utf-8")
        return rv.read_grid(tmp_path / "nodes.csv", tmp_path / "lines.csv")

    return write_and_read


def with_column(table, name, *cells):
    return "".join(f"{a},{b}\n" for a, b in zip(table.split("\n"), [name, *cells], strict=False))


def assert_is_tiny(grid):
    assert grid.labels == (7, 20, 300)
    assert grid.power == pytest.approx([0.7, -0.8, 0.1])
    assert grid.coupling.toarray().tolist() == [[0, 4, 0], [4, 0, 10], [0, 10, 0]]


@pytest.mark.parametrize(
    "tables",
    [
        {"nodes": "Node;Power\n7;0,7\n20;-0,8\n300;0,1\n"},
        {"nodes": with_column(NODES, "place", "a;1", "b;2", "c;3")},
        {"lines": with_column(LINES + "7,300,1\n", "In service", *["True"] * 3, "False")},
        {"lines": LINES.replace("20,", "20.0,")},
        {"lines": LINES.replace("reactance\n", "reactance\n[id],[id],[p.u.]\n")},
        {"nodes": with_column(NODES + "8,3\n", "status", 1, 1, 1, 0), "lines": LINES + "7,8,1\n"},
    ],
    ids=["semicolons", "semicolons in cells", "line off", "floats", "units", "node off"],
)
def test_every_form_gives_the_same_grid(read, tables):
    assert_is_tiny(read(**tables))


def test_data_frames_and_workbooks(tmp_path):
    nodes, lines = (pd.read_csv(io.StringIO(table)) for table in (NODES, LINES))
    assert_is_tiny(rv.read_grid(nodes.set_index("node"), lines))
    for path, names in [("good.xlsx", ["Nodes", "Lines"]), ("other.xlsx", ["A", "B"])]:
        with pd.ExcelWriter(tmp_path / path) as book:
            for table, name in zip([nodes, lines], names, strict=True):
                table.to_excel(book, sheet_name=name, index=False)
    assert_is_tiny(rv.read_grid(tmp_path / "good.xlsx"))
    with pytest.raises(ValueError, match="name two of them nodes and lines"):
        rv.read_grid(tmp_path / "other.xlsx")


def test_blank_inertia_is_none_and_doubtful_only_at_a_generator(read):
    assert read(with_column(NODES, "inertia", 2, "", 1)).inertia.tolist() == [2, 0, 1]
    with pytest.warns(rv.DataWarning, match="node 300 has a blank inertia"):
        read(with_column(NODES, "inertia", 2, "", "-"))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (LINES.replace("reactance", "capacity"), "not as a thermal rating; call it coupling"),
        (with_column(LINES, "tap ratio", 1, 1.05, 1), "'tap ratio' is not used"),
        (LINES.replace("0.", "4"), "not ohms or MW"),
        (with_column(LINES, "rating", 2, -2, 2), "negative rating is taken as none, on 1 "),
        (with_column(LINES, "capacity", 250, 250, 90), "capacity is not used"),
        (with_column(LINES, "max_i_ka", 1, 1, 2), "no line has a rating. If column 3 'max_i_ka'"),
        (with_column(LINES, "Rating_MVA", 90, 90, 20), "not in per unit: column 'Rating_MVA'"),
        (with_column(LINES, "s_nom", 90, 90, 20), "'s_nom' are over ten times all generation"),
    ],
    ids=range(8),
)
def test_what_may_change_the_grid_is_named(read, lines, message):
    with pytest.warns(rv.DataWarning, match=message):
        read(lines=lines)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"lines": LINES.replace("300,20", "300,21")}, "line is at bus '21'"),
        ({"lines": LINES.replace("reactance", "X [Ω]")}, "reactance in Ω.*ohms by kV²"),
        ({"lines": LINES.replace("reactance", "x_ohm")}, "reactance in ohm"),
        ({"nodes": NODES.replace("power", "Power (MW)")}, "power is in MW"),
        ({"lines": with_column(LINES, "status", 1, "planned", 1)}, "line 3: status is 'planned'"),
    ],
    ids=range(5),
)
def test_bad_tables_are_refused(read, tables, message):
    with pytest.raises(ValueError, match=message):
        read(**tables)


@pytest.mark.parametrize("cell", ["", "n/a", "about 4"])
def test_first_line_without_a_number_is_not_dropped(read, cell):
    with pytest.raises(ValueError, match="the row of 'a' lacks its numbers"):
        read("node,power\na,1\nb,-1\nc,0\n", f"from,to,coupling\na,b,{cell}\nb,c,5\nc,a,5\n")


@pytest.mark.parametrize(
    "heading", ["rating_pu", "RateA", "Thermal limit [p.u.]", "S_max", "RATE1"]
)
def test_ratings_are_found_under_their_usual_headings(read, heading):
    grid = read(lines=with_column(LINES, heading, 0.6, 0.6, ""))
    assert grid.ratings[tuple(grid.lines.T)].tolist() == [1.2, 0]


@pytest.mark.parametrize("error", ["#REF!", "#N/A", "#DIV/0!"])
def test_a_spreadsheets_error_is_no_blank(read, error):
    with pytest.raises(ValueError, match="line 3: rating is '#"):
        read(lines=with_column(LINES, "rating", 1, error, 1))


def test_a_row_of_units_counts(read):
    with pytest.raises(ValueError, match="reactance in ohm"):
        read(lines=LINES.replace("reactance\n", "reactance\n-,-,ohm\n"))
