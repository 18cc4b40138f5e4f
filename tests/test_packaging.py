"""The build suits systems that the tests do not run on."""

import os
import runpy
import sysconfig
from pathlib import Path
from unittest import mock

import pytest

SETUP = str(Path(__file__).parents[1] / "setup.py")
TARGET = "MACOSX_DEPLOYMENT_TARGET"


def configured(platform="linux", environment=(), **variables):
    """The arguments of `setup`, and the deployment target, where Python was built like this."""
    pytest.importorskip("setuptools.command.build_ext")
    usual = sysconfig.get_config_var
    with (
        mock.patch("setuptools.setup") as setup,
        mock.patch("sys.platform", platform),
        mock.patch("sysconfig.get_config_var", lambda name: variables.get(name, usual(name))),
        mock.patch.dict(os.environ, {TARGET: ""} | dict(environment)),
    ):
        runpy.run_path(SETUP)
        return setup.call_args.kwargs, os.environ[TARGET]


@pytest.mark.parametrize("is_free", [False, True])
def test_the_stable_abi_is_used_where_there_is_a_gil(is_free):
    arguments, _ = configured(Py_GIL_DISABLED=is_free)
    for extension in arguments["ext_modules"]:
        assert extension.py_limited_api == bool(extension.define_macros) == (not is_free)
    assert bool(arguments["options"]) == (not is_free)


@pytest.mark.parametrize(
    ("built_for", "asked", "target"),
    [("10.9", "", "10.14"), ("11.0", "", ""), ("10.9", "12", "12"), (11, "10.13", "10.14")],
)
def test_macos_is_targeted_from_10_14(built_for, asked, target):
    assert configured("darwin", {TARGET: asked}, **{TARGET: built_for})[1] == target
