"""The two promises: released programs keep working, and released runs open and answer."""

import json
import operator
import warnings
import zipfile

import pytest
from packaging.version import Version
from released import calls
from released.freeze import RELEASED, contents, interface

import rarevents as rv
from rarevents._store import corrections
from rarevents._store.stored_names import STORED

RELEASES = sorted(path.parent for path in RELEASED.glob("*/interface.json"))
RUNS = [
    pytest.param(folder, name, entry, id=f"{folder.name}: {name}")
    for folder in RELEASES
    for name, entry in json.loads((folder / "runs.json").read_text()).items()
]


def still_accepts(old, new):
    """Whether every call that fits the old parameters fits the new ones, and means the same."""
    if old is None or new is None:
        return old is new
    now = {name: (kind, default) for name, kind, default in new}
    for position, (name, kind, default) in enumerate(old):
        if name not in now or default not in (None, now[name][1]):
            return False
        if kind != "KEYWORD_ONLY" and new[position][:2] != [name, kind]:
            return False
    added = set(now) - {name for name, _, _ in old}
    return all(now[name][1] is not None for name in added)


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_the_interface_has_only_grown(folder):
    released, present = json.loads((folder / "interface.json").read_text()), interface()
    assert set(released) - set(present) == set()
    assert [name for name in released if not still_accepts(released[name], present[name])] == []


def test_each_kind_of_break_is_noticed():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert still_accepts([a, b], [[*a[:2], "0"], b, ["c", "KEYWORD_ONLY", "None"]])
    assert not still_accepts([a, b], [a])
    assert not still_accepts([a, b], [b, a])
    assert not still_accepts([a, b], [a, [*b[:2], "2"]])
    assert not still_accepts([a, b], [a, ["b", "KEYWORD_ONLY", "1"]])
    assert not still_accepts([a, b], [a, b, ["c", "KEYWORD_ONLY", None]])


@pytest.mark.parametrize(("folder", "name", "entry"), RUNS)
def test_a_released_run_opens_whole(folder, name, entry):
    result = rv.read_run(folder / entry["file"]).result
    found = contents(result) | {"file": entry["file"]}
    for key, value in entry.items():
        assert found[key] == (value if isinstance(value, str) else pytest.approx(value)), key
    assert repr(result)


def as_recorded(run):
    """The call of a library function, with the arguments that its run holds."""
    options = dict(run.arguments)
    if "self" in options:
        return getattr(options.pop("self"), run.function.rpartition(".")[2]), [], options
    return operator.attrgetter(run.function.removeprefix("rarevents."))(rv), [], options


@pytest.mark.parametrize(("folder", "name", "entry"), RUNS)
def test_a_released_run_answers_its_call_with_its_warnings(
    folder, name, entry, tmp_path, monkeypatch
):
    monkeypatch.chdir(RELEASED)
    run = rv.read_run(folder / entry["file"])
    function, arguments, options = (
        as_recorded(run) if name in calls.ON_RESULTS else calls.CALLS[name]()
    )
    store = rv.Store(tmp_path, folder)
    with warnings.catch_warnings(record=True, action="always") as caught:
        store(function, *arguments, **options)
    assert store.used == {folder / entry["file"]}
    outdated = [each for each in caught if each.category is rv.OutdatedRunWarning]
    assert len(outdated) == (name == "trip_risk" and folder.name == "0.2.0")
    assert tuple(str(each.message) for each in caught if each not in outdated) == run.warnings


def test_the_version_is_newer_than_that_of_every_released_run():
    released = {rv.read_run(path).library_version for path in RELEASED.glob("*/*.npz")}
    assert Version(rv.__version__) > max(map(Version, released))
    assert f"\nversion: {rv.__version__}\n" in (RELEASED.parents[1] / "CITATION.cff").read_text()


def test_the_released_runs_hold_every_stored_name_of_their_time():
    """Else a name could change unnoticed."""
    archives = [zipfile.ZipFile(path) for path in (RELEASED / "0.2.0").glob("*.npz")]
    text = "".join(archive.read("run.json").decode() for archive in archives)
    names = {word for name, (_, fields) in STORED.items() for word in (name, *fields.split())}
    since = {"_lag", "_notes", "_records", "_zone", "Peaks", "rise"}
    since |= {"LineRecord", *STORED["LineRecord"][1].split()}
    assert {name for name in names if f'"{name}"' not in text} <= since


def test_a_run_of_format_2_can_be_marked_as_corrected(tmp_path, monkeypatch):
    def faults(call, stored):
        return ["its lines are wrong"] if call.function == "rarevents.splits" else []

    monkeypatch.setattr(corrections, "CORRECTIONS", [(rv.__version__, faults)])
    store = rv.Store(tmp_path, RELEASED / "0.2.0")
    with pytest.warns(rv.OutdatedRunWarning, match=r"0\.2\.0.*its lines are wrong.*delete that"):
        assert store(rv.splits, calls.BRAZIL)[0].lines.tolist() == [[3, 4]]
    # Neither another method's run nor one of the corrected release gets the warning.
    store(rv.two_area, calls.BRAZIL)
    assert not list(tmp_path.iterdir())
    assert store(rv.splits, rv.brazil())[0].action == store(rv.splits, rv.brazil())[0].action


def test_a_run_from_before_grids_had_a_base_answers_for_one_that_has_it(tmp_path):
    store = rv.Store(tmp_path, RELEASED / "0.2.0")
    store(calls.RATED.replace(base=100).at_margin, 0.5)
    assert not list(tmp_path.iterdir())
    assert [store(calls.RATED.replace(base=b).at_margin, 0.4).base for b in (None, 9)] == [None, 9]
