"""What goes wrong around a command or a call ends quickly, in one line that names the cause."""

import errno
import os
import subprocess
import sys
import textwrap
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from jaxseg._cli import batch, claims
from jaxseg._cli.main import run
from jaxseg._io.writing import write_table

NILE = str(Path(js.examples.__file__).parent / "nile.csv")
SEGMENT = ["segment", NILE, "--model", "ar", "--level", "0"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX processes and files")


def python(code, **settings):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    return subprocess.run(command, capture_output=True, text=True, **settings)


@posix
def test_a_forked_process_works_or_names_spawning():
    done = python("""
        import os, signal
        import numpy as np
        import jaxseg as js

        def forked(call):
            if not os.fork():
                signal.alarm(60)
                try:
                    print(call(), flush=True)
                except RuntimeError as error:
                    print("spawn" in str(error), flush=True)
                os._exit(0)
            os.wait()

        y, model = js.examples.nile().to_numpy(), js.AR(1)
        calls = [
            lambda: js.segment(y, model).breaks,
            lambda: js.segment_batch([y] * 8, model).n_breaks.sum(),
            lambda: js.change_test(y, 1, reps=19).location,
        ]
        forked(calls[0])
        [call() for call in calls]
        calls.append(lambda: js.segment(np.tile(y, 30), model).n)
        calls.append(lambda: js.segment(y.round(), js.Counts()).n)
        [forked(call) for call in calls]
    """)
    before, again, *others = done.stdout.split()
    assert (before, others) == ("[28]", ["True"] * 4)
    assert again == ("[28]" if js.engine() == "native" else "True")


def test_a_second_command_with_the_same_output_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = ["batch", NILE, "--model", "ar", "--output"]
    rivals = [[*command, str(tmp_path / "out")], [*SEGMENT, "--output", "out/segments.csv"]]
    rivals.append(["study", "dyadic", "--output", "out/../out/segments.csv"])
    codes, fill = [], batch._fill

    def fill_beside_rivals(*arguments):
        monkeypatch.setattr(batch, "_fill", fill)
        thread = threading.Thread(target=lambda: codes.extend(map(run, rivals)))
        thread.start()
        thread.join()
        fill(*arguments)

    monkeypatch.setattr(batch, "_fill", fill_beside_rivals)
    assert (run([*command, "out"]), codes) == (0, [2, 2, 2])
    assert capsys.readouterr().err.count("another jaxseg command is writing") == 3
    assert run([*command, "out"]) == 0
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "segments.csv",
        "segments.csv.parts",
    ]


@posix
@pytest.mark.parametrize("code", ["ENOLCK", "ENOSYS", "EOPNOTSUPP"])
def test_a_file_system_without_locks_gets_a_marker(tmp_path, monkeypatch, capsys, code):
    def fail(*_):
        raise OSError(getattr(errno, code), "no locks")

    monkeypatch.setattr("fcntl.flock", fail)
    command = [*SEGMENT, "--output", str(output := tmp_path / "a.csv")]
    with claims.released_at_the_end():
        claims.claim(output)
        (marker,) = tmp_path.iterdir()
        assert run(command) == 2
        assert f"if it was killed, remove {marker}" in capsys.readouterr().err
    assert (run(command), list(tmp_path.iterdir())) == (0, [output])


def test_a_redirection_inside_the_process_is_kept():
    done = python("""
        import contextlib, io, runpy, sys
        sys.argv = ["jaxseg", "--version"]
        with contextlib.redirect_stdout(io.StringIO()) as caught, contextlib.suppress(SystemExit):
            runpy.run_module("jaxseg", run_name="__main__")
        print("caught", caught.getvalue())
    """)
    assert done.stdout.startswith("caught jaxseg ")


def test_a_batch_says_when_it_only_joined_its_parts(tmp_path, monkeypatch, capsys):
    command = ["batch", NILE, "--model", "ar", "--output", str(tmp_path / "a.csv")]
    with monkeypatch.context() as killed:
        killed.setattr(batch.Checkpoint, "finish", lambda _: None)
        run(command)
    for words in "from the parts of an earlier run", "Nothing was missing":
        capsys.readouterr()
        assert (run(command), words in capsys.readouterr().err) == (0, True)


@posix
@pytest.mark.parametrize(
    ("flag", "name"),
    [("--output", "a.csv"), ("--output", "a.parquet"), ("--save", "a.json"), ("--plot", "a.svg")],
)
def test_a_failed_write_names_the_users_file_and_keeps_the_old(tmp_path, capsys, flag, name):
    import resource

    path = tmp_path / name
    assert run([*SEGMENT, flag, str(path)]) == 0
    old, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    capsys.readouterr()
    # As with a full disk, a write fails part of the way through and names no file.
    resource.setrlimit(resource.RLIMIT_FSIZE, (50, limits[1]))
    try:
        code = run([*SEGMENT, flag, str(path)])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (code, capsys.readouterr().err) == (2, f"jaxseg: {path}: {os.strerror(errno.EFBIG)}\n")
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (old, [path])


def test_a_forbidden_folder_is_reported_by_the_users_file(tmp_path, monkeypatch, capsys):
    def forbidding(opening):
        # Permissions would not stop a test that runs as root.
        def forbidden(path, *arguments, **keywords):
            if Path(path).parent == tmp_path:
                raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return opening(path, *arguments, **keywords)

        return forbidden

    monkeypatch.setattr(os, "open", forbidding(os.open))
    monkeypatch.setattr(Path, "open", forbidding(Path.open))
    assert run([*SEGMENT, "--output", str(tmp_path / "a.csv")]) == 2
    assert capsys.readouterr().err == f"jaxseg: {tmp_path / 'a.csv'}: Permission denied\n"
    with pytest.raises(PermissionError) as refusal:
        js.segment(js.examples.nile(), js.AR()).save(tmp_path / "a.json")
    assert refusal.value.filename == str(tmp_path / "a.json")


def test_terminal_escapes_in_names_are_spelled_out(tmp_path):
    name, series = "flow\x1b[2J\x9b\u202e\n", js.examples.nile()
    series = series.rename(name).set_axis([f"{name}{at}" for at in range(100)])
    tested = js.change_test(series, 1, method="limit")
    for summary in js.segment(series, js.AR()).summary(None), tested.summary():
        assert summary.startswith(r"flow\x1b[2J\x9b\u202e\n: ")
        assert summary.replace("\n", "").isprintable()
    write_table(pd.DataFrame({f"={name}": [name]}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text("utf-8").splitlines() == [
        r"'=flow\x1b[2J\x9b\u202e\n",
        r'"flow\x1b[2J\x9b\u202e',
        '"',
    ]


def test_a_series_that_is_too_long_gets_advice_that_works(tmp_path, capsys):
    np.save(path := tmp_path / "long.npy", np.zeros(2_000_001, np.int8))
    for model, takes_step in ("ar", True), ("mean", False), ("sv", False):
        assert run(["segment", str(path), "--model", model]) == 2
        message = capsys.readouterr().err
        assert ("step" in message, message.endswith("with --resample\n")) == (takes_step, True)


@posix
def test_ctrl_c_during_an_import_that_swallows_it():
    done = python("""
        import contextlib, signal, sys
        from jaxseg.__main__ import main

        class Interrupting:
            def find_spec(self, name, *_):
                if name == "numpy":
                    with contextlib.suppress(KeyboardInterrupt):
                        signal.raise_signal(signal.SIGINT)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.meta_path.insert(0, Interrupting())
        main()
    """)
    assert (done.returncode, done.stderr) == (130, "jaxseg: interrupted\n")


@posix
@pytest.mark.parametrize(
    ("closed", "code", "out", "err"),
    [
        (">&-", 2, "", "jaxseg: standard output: Bad file descriptor\n"),
        ("2>&-", 0, '{"format_version"', ""),
        ("", 141, "", ""),
    ],
    ids=["standard output", "standard error", "the far end of a pipe"],
)
def test_a_closed_stream(closed, code, out, err):
    far, near = os.pipe()
    os.close(far)
    command = [sys.executable, "-m", "jaxseg", *([*SEGMENT, "--json"] if out else ["--version"])]
    done = subprocess.run(
        ["sh", "-c", f'exec "$@" {closed}', "sh", *command],
        stdout=subprocess.PIPE if closed else near,
        stderr=subprocess.PIPE,
        text=True,
    )
    os.close(near)
    assert (done.returncode, (done.stdout or "")[:17], done.stderr) == (code, out, err)
