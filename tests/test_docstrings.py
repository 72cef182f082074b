"""Each public name has a docstring that is not stale, and its examples print what they say."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import rarevents as rv

MAIN = ["Grid", "Noise", "System", "Store", "Hamiltonian"]
MAIN += [name for name in rv.__all__ if inspect.isfunction(getattr(rv, name))]
MAIN += [f"plot.{name}" for name in rv.plot.__all__]


def public():
    found = {name: getattr(rv, name) for name in rv.__all__}
    found |= {f"plot.{name}": getattr(rv.plot, name) for name in rv.plot.__all__}
    for name, kind in list(found.items()):
        if not inspect.isclass(kind):
            continue
        for member, value in vars(kind).items():
            if not member.startswith("_") or member == "__call__":
                value = getattr(value, "__func__", value)
                if inspect.isfunction(value) or isinstance(value, property):
                    found[f"{name}.{member}"] = value
    return found


PUBLIC = public()


def entries(name, heading):
    """The names that a section of a docstring lists."""
    parts = re.split(r"(?m)^(\w[\w ]*)\n-+$", inspect.getdoc(PUBLIC[name]))
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    lines = re.findall(r"(?m)^\S.*", sections.get(heading, ""))
    return {each.strip("* \\") for line in lines for each in line.split(":")[0].split(",")}


@pytest.mark.parametrize("name", [name for name in PUBLIC if entries(name, "Parameters")])
def test_a_list_of_parameters_is_that_of_the_signature(name):
    parameters = set(inspect.signature(PUBLIC[name]).parameters)
    assert entries(name, "Parameters") == parameters - {"self", "cls"}


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isclass(PUBLIC[name])])
def test_the_fields_of_a_result_are_described(name):
    fields = {each for each in inspect.get_annotations(PUBLIC[name]) if not each.startswith("_")}
    assert fields <= entries(name, "Attributes") | entries(name, "Parameters")


def test_each_name_has_a_docstring_and_the_main_ones_link_to_the_book():
    assert [name for name in PUBLIC if not inspect.getdoc(PUBLIC[name])] == []
    assert [name for name in rv.__all__ + MAIN if ":doc:`" not in PUBLIC[name].__doc__] == []


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in (PUBLIC[name].__doc__ or "")])
def test_an_example_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    outcome = runner.run(example)
    plt.close("all")
    assert outcome.attempted
    assert not outcome.failed


def test_each_main_name_has_an_example():
    assert [name for name in MAIN if ">>> import rarevents as rv" not in PUBLIC[name].__doc__] == []
