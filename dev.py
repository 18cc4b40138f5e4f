"""Run, test or benchmark jaxseg from a clone, in a virtual environment that this sets up.

python dev.py run segment FILE     the jaxseg command
python dev.py test [ARGUMENTS]     the tests, with any arguments for pytest
python dev.py lint                 ruff and mypy
python dev.py docs                 build the manual into site/
python dev.py oldest [ARGUMENTS]   the tests, on the lowest versions that pyproject.toml allows
python dev.py newest [ARGUMENTS]   the tests of the source archive, on the newest libraries
python dev.py wheel                build a manylinux wheel into dist/, and try it
python dev.py bench [NAME [FLAGS]] every benchmark, or one module of benchmarks/
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import venv
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent
BENCHMARKS = [
    "speed",
    "release",
    "models",
    "families",
    "shapes",
    "scale",
    "gradients",
    "reading",
    "long_tables",
    "audio",
    "accuracy",
    "default",
    "planted",
    "channels",
    "papers",
]
LINT = [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"]]
DOCS = ["mkdocs", "build", "--strict"]
PYTEST = ["pytest", "--numprocesses=auto", "--maxprocesses=4", "--no-loadscope-reorder"]
# Every core has a process already, so the threads of BLAS would spin while waiting for each other.
CROWDED = {"OPENBLAS_NUM_THREADS": "1"} | os.environ


class Environment:
    """A virtual environment, which remembers what it has installed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
        if not self.python.with_stem("pip").exists():
            venv.create(folder, with_pip=True)

    def run(self, *words: object, cwd: Path = ROOT, **more: object) -> subprocess.CompletedProcess:
        return subprocess.run([self.python, "-m", *map(str, words)], cwd=cwd, check=True, **more)

    def install(self, name: str, arguments: list[str], sources: bytes = b"") -> None:
        """Call pip, unless the last call of this name had the same arguments and sources."""
        digest = hashlib.sha256(repr(arguments).encode() + sources).hexdigest()
        stamp = self.folder / f"installed-{name}.txt"
        if not stamp.exists() or stamp.read_text() != digest:
            sys.stderr.write(f"Installing {name} in {self.folder}; this takes a minute, once.\n")
            self.run("pip", "install", "--quiet", *arguments, stdout=sys.stderr)
            stamp.write_text(digest)


def requirements(extra: str = "") -> list[str]:
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    needed = project["dependencies"] + project["optional-dependencies"].get(extra, [])
    for own in [one for one in needed if one.startswith("jaxseg[")]:
        needed.remove(own)
        for name in re.findall(r"\w+", own)[1:]:
            needed += project["optional-dependencies"][name]
    return needed


def set_up(extra: str = "", lowest: bool = False) -> Environment:
    """Install the clone. Its kernel compiles while its dependencies are being installed."""
    environment = Environment(ROOT / ("build/oldest" if lowest else ".venv"))
    needed = [one.replace(">=", "==") if lowest else one for one in requirements(extra)]
    inputs = [ROOT / "pyproject.toml", ROOT / "setup.py"]
    inputs += sorted([*ROOT.glob("jaxseg/_native/**/*.h"), *ROOT.glob("jaxseg/_native/*.cc")])
    sources = b"".join(path.read_bytes() for path in inputs)
    with ThreadPoolExecutor() as pool:
        own = pool.submit(environment.install, "jaxseg", ["--no-deps", "--editable", "."], sources)
        environment.install(f"{extra or 'run'}-dependencies", needed)
        own.result()
    return environment


def run(*arguments: str) -> None:
    set_up().run("jaxseg", *arguments, cwd=Path.cwd())


def test(*arguments: str) -> None:
    set_up("dev").run(*PYTEST, *arguments, env=CROWDED)


def lint(*_: str) -> None:
    environment = set_up("dev")
    for command in LINT:
        environment.run(*command)


def docs(*_: str) -> None:
    set_up("dev").run(*DOCS)


def oldest(*arguments: str) -> None:
    # Old libraries use what the new ones beneath them have deprecated, which harms no user.
    ignored = ["-Wignore::DeprecationWarning", "-Wignore::PendingDeprecationWarning"]
    set_up("dev", lowest=True).run(*PYTEST, *ignored, *arguments, env=CROWDED)


def newest(*arguments: str) -> None:
    """Run this with the newest Python to be had, since that decides how new JAX can be."""
    environment = Environment(ROOT / f"build/newest-{sysconfig.get_config_var('SOABI')}")
    upgrade = ["pip", "install", "--quiet", "--upgrade", "--upgrade-strategy=eager"]
    environment.run(*upgrade, "build", *requirements("dev"))
    # A kernel built for a newer JAX must not replace the clone's, so the work is done in a copy.
    with tempfile.TemporaryDirectory() as name:
        environment.run("build", "--sdist", "--outdir", name, stdout=subprocess.DEVNULL)
        (archive,) = Path(name).iterdir()
        with tarfile.open(archive) as packed:
            packed.extractall(name, filter="data")
        source = Path(name, archive.name.removesuffix(".tar.gz"))
        environment.run("pip", "install", "--quiet", "--no-deps", "--force-reinstall", source)
        environment.run("jaxseg", "--version", cwd=source)
        environment.run(*PYTEST, *arguments, cwd=source, env=CROWDED)


def wheel(*_: str) -> None:
    """The compiler's C and C++ libraries decide how old a Linux the wheel suits."""
    if sys.platform != "linux":
        sys.exit("a manylinux wheel is built on Linux; for this system use `pip wheel --no-deps .`")
    tools = Environment(ROOT / "build/wheel")
    tools.install("tools", ["auditwheel", "build", "wheel"])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # This goes by way of a source archive, so nothing built earlier gets into the wheel.
        tools.run("build", "--outdir", folder)
        (plain,) = folder.glob("*.whl")
        if not any(member.endswith(".so") for member in zipfile.ZipFile(plain).namelist()):
            sys.exit("the kernel was not built; it needs GCC or Clang, whose errors are above")
        audit = tools.run("auditwheel", "show", plain, stdout=subprocess.PIPE, text=True).stdout
        if not (tag := re.search(r'platform\s+tag:\s+"(manylinux\w+)"', audit)):
            sys.exit(f"the kernel needs libraries that not every Linux has:{audit}")
        tools.run("wheel", "tags", "--remove", "--platform-tag", tag[1], plain)
        (built,) = folder.glob("*.whl")
        try_wheel(built, folder)
        (ROOT / "dist").mkdir(exist_ok=True)
        print("Built", shutil.copy(built, ROOT / "dist"))


def try_wheel(path: Path, folder: Path) -> None:
    """Install it away from the clone with no compiler in reach, and search with its kernel."""
    user = Environment(folder / "user")
    variables = os.environ | {"PATH": "", "PYTHONPATH": "", "JAXSEG_ENGINE": "native"}
    user.run("pip", "install", "--quiet", "--no-compile", path, cwd=folder, env=variables)
    series = ROOT / "jaxseg/examples/us_gdp_growth.csv"
    user.run("jaxseg", "segment", series, "--plot", "gdp.png", cwd=folder, env=variables)


def bench(*arguments: str) -> None:
    environment = set_up("benchmarks")
    for name in arguments[:1] or BENCHMARKS:
        environment.run(f"benchmarks.{name}", *arguments[1:])


TASKS = {task.__name__: task for task in (run, test, lint, docs, oldest, newest, wheel, bench)}

if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036 - any Python may be running this file
        sys.exit("jaxseg needs Python 3.11 or later")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    try:
        TASKS[sys.argv[1]](*sys.argv[2:])
    except subprocess.CalledProcessError as error:
        sys.exit(error.returncode)
    except KeyboardInterrupt:
        sys.exit(130)
