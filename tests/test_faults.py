"""What goes wrong around a command or a call ends quickly, in one line that names the cause."""

import subprocess
import sys
import textwrap

import pytest

import jaxseg as js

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
