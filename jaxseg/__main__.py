"""The process of the `jaxseg` command."""

import gc
import sys


def main() -> None:
    # Importing JAX and pandas makes many objects that stay. Searching them for cycles, as
    # they arrive and again on the way out, would be a quarter of a short run.
    gc.set_threshold(1_000_000)
    from jaxseg._cli.main import run_as_process

    gc.freeze()
    gc.set_threshold(50_000)
    code = run_as_process(sys.argv[1:])
    gc.freeze()
    sys.exit(code)


if __name__ == "__main__":
    main()
