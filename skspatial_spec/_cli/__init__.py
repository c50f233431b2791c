"""The command ``skspatial-spec``.

A command imports the numerical code only when it runs, so that ``--help`` is quick.
"""

import click

from .._version import __version__
from .check import check
from .fill import fill
from .pixels import pixels


@click.group(commands=[check, fill, pixels])
@click.version_option(__version__, prog_name="skspatial-spec")
def cli() -> None:
    """Fit spectral models to data on a regular lattice, and test whether they are right."""
