"""The public names and signatures, which a later release may add to but not change."""

import ast
import graphlib
import inspect
import re
from pathlib import Path

import pytest
import typer

import jaxseg as js
import jaxseg.audio
from jaxseg._cli.main import app
from jaxseg._contract.model import Model

ROOT = Path(__file__).parents[1]
PINNED = ROOT / "tests/stored/public.txt"


def public_objects():
    for module in (js, js.core, js.simulate, js.metrics, js.examples, jaxseg.audio):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("jaxseg")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    return {name: getattr(cls, name, None) for name in sorted(names) if not name.startswith("_")}


def signature(value):
    is_function = inspect.isroutine(value) and callable(value)
    if not is_function or not value.__module__.startswith("jaxseg"):
        return ""
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(value).parameters.values()]
    return str(inspect.Signature(bare))


def flags(name, command):
    yield from (f"{name} {flag}" for each in command.params for flag in each.opts if flag[0] == "-")
    for child, subcommand in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {child}", subcommand)


def interface():
    for name, value in public_objects():
        # Results are made by the library, so their constructors are not for users.
        is_made_by_users = isinstance(value, type) and (
            issubclass(value, Model) or name.startswith("jaxseg.simulate")
        )
        yield name + signature(value.__init__ if is_made_by_users else value)
        for member, attribute in members(value).items() if isinstance(value, type) else ():
            yield f"{name}.{member}{signature(attribute)}"
    yield from flags("jaxseg", typer.main.get_command(app))


def test_the_interface_is_as_pinned():
    assert sorted(interface()) == PINNED.read_text().splitlines()


def test_everything_public_is_documented():
    reference = (ROOT / "docs/api.md").read_text()
    for name, value in public_objects():
        assert inspect.getdoc(value), name
        assert {name, name.rpartition(".")[0]} - {"jaxseg"} & set(reference.split()), name
    manual = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
    for line in flags("jaxseg", typer.main.get_command(app)):
        assert re.search(rf"{line.split()[-1]}\b", manual), line


def test_imports_have_no_cycle():
    graph = {}
    for path in (
        ROOT.glob("jaxseg/*/**/*.py"),
        ROOT.glob("jaxseg/[!_]*.py"),
        ROOT.glob("jaxseg/_[!_]*.py"),
    ):
        for file in path:
            name = ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            nodes = ast.walk(ast.parse(file.read_text("utf-8")))
            graph[name] = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    edges = {
        name: {
            whole if (whole := f"{node.module}.{alias.name}") in graph else node.module
            for node in nodes
            for alias in node.names
        }
        for name, nodes in graph.items()
    }
    assert "jaxseg._drive.solve" in edges["jaxseg._batch.chunk"]
    try:
        graphlib.TopologicalSorter(edges).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(error.args[1][::-1]))


def test_the_search_imports_no_model():
    for file in ROOT.glob("jaxseg/_search/**/*.py"):
        assert not re.search(r"jaxseg\._(models|families|parts)", file.read_text("utf-8")), file


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(interface())) + "\n")
