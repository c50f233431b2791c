"""The entry point of ``skspatial-spec`` and of ``python -m skspatial_spec``."""

import sys
from importlib.util import find_spec


def main() -> None:
    if find_spec("click") is None:
        sys.exit("The command needs click. Install skspatial_spec with its [cli] extra.")
    from ._cli import cli

    cli(prog_name="skspatial-spec")


if __name__ == "__main__":
    main()
