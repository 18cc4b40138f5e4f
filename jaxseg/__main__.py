"""The process of the `jaxseg` command."""

import contextlib
import gc
import os
import signal
import sys
from typing import NoReturn


def _leave(*_: object) -> NoReturn:
    with contextlib.suppress(OSError):
        os.write(2, b"jaxseg: interrupted\n")
    # A normal exit would wait for threads that may be in the middle of a long fit.
    os._exit(130)


def main() -> None:
    # Importing JAX and pandas makes many objects that stay. Searching them for cycles, as
    # they arrive and again on the way out, would be a quarter of a short run.
    gc.set_threshold(1_000_000)
    # A KeyboardInterrupt inside an import may come out as any error, or be swallowed.
    # Nothing has been written yet, so there is nothing to tidy.
    is_interruptible = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if is_interruptible:
        signal.signal(signal.SIGINT, _leave)
    from jaxseg._cli.main import run_as_process

    gc.freeze()
    gc.set_threshold(50_000)
    try:
        if is_interruptible:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        code = run_as_process(sys.argv[1:])
    except KeyboardInterrupt:
        _leave()
    gc.freeze()
    sys.exit(code)


if __name__ == "__main__":
    main()
