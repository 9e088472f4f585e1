"""A program written against a release's modules, names and arguments still runs."""

import importlib
from pathlib import Path

import pytest

from tests.releases.surface import arguments, find


def takes_the_same_calls(old, new):
    """The old arguments keep their names, places and defaults, and every new argument has a default."""

    def names(listed):
        return [each.strip(":=") for each in listed]

    placed = names(each for each in old if each[0] not in ":*")
    return (
        names(each for each in new if each[0] not in ":*")[: len(placed)] == placed
        and set(names(old)) <= set(names(new))
        and set(names(each for each in new if each[0] != "*" and each[-1] != "="))
        <= set(names(each for each in old if each[-1] != "="))
    )


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("*/surface.txt")), ids=lambda p: p.parent.name)
def test_every_released_name_imports_and_takes_the_same_arguments(path):
    broken = []
    for line in path.read_text().splitlines():
        if not line.startswith(" "):
            module = line
            importlib.import_module(module)
            continue
        name, *old = line.split()
        try:
            new = arguments(find(module, name))
        except AttributeError:
            broken.append(f"{module}:{name} is gone: add it to the table in _moved.py")
            continue
        if old and not takes_the_same_calls(old, new):
            broken.append(f"{module}:{name} took {old} and now takes {new}")
    assert not broken, "\n".join(broken)


def test_an_old_path_gives_the_very_module_that_is_at_the_new_path():
    from santulan.accounts.deviation import reports
    from santulan.workflows import day_reports

    assert day_reports is reports
    assert reports.__name__ == reports.__spec__.name == "santulan.accounts.deviation.reports"
