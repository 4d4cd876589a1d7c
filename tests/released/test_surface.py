"""What was released keeps working. The lists here only ever grow."""

import argparse
import inspect
import re
import shutil
import tomllib
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest

HERE = Path(__file__).parent
SURFACE = [line.split() for line in (HERE / "surface.txt").read_text().splitlines()[1:]]
*COMMANDS, EXTRAS = [line.split() for line in (HERE / "commands.txt").read_text().splitlines()[1:]]
PAGES = dict(
    page.split("\n", 1) for page in (HERE / "examples.md").read_text("utf-8").split("\n## ")[1:]
)


@pytest.mark.parametrize("module", sorted({entry[0].split(":")[0] for entry in SURFACE}))
def test_names_and_parameters_remain(module):
    for place, *parameters in (entry for entry in SURFACE if entry[0].startswith(f"{module}:")):
        found = attrgetter(place.split(":")[1])(import_module(module))
        if parameters:
            now = [name for name in inspect.signature(found).parameters if name != "self"]
            by_position = [name for name in parameters if not name.endswith("=")]
            assert now[: len(by_position)] == by_position, place
            assert {name.rstrip("=") for name in parameters} <= set(now), place


@pytest.mark.parametrize("entry", COMMANDS, ids=lambda entry: entry[0])
def test_commands_and_flags_remain(entry):
    command, *flags = entry
    assert command in import_module("powerflow_models.cli").COMMANDS
    parser = argparse.ArgumentParser()
    import_module(f"powerflow_models.cli.{command}").add_arguments(parser)
    assert set(flags) <= {flag for action in parser._actions for flag in action.option_strings}


def test_extras_remain():
    project = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    assert set(EXTRAS[1:]) <= set(project["optional-dependencies"])


@pytest.mark.parametrize("page", PAGES)
def test_released_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(HERE.parents[1] / "problems", tmp_path / "problems")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for source in re.findall(r"^```python\n(.*?)^```", PAGES[page], re.M | re.S):
        exec(compile(source, f"an example of {page}", "exec"), namespace)
    assert len(namespace) > 2
