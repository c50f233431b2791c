"""Reading a field from a file or a table, and writing it back with its gaps filled."""

from ._read import read_each, read_lattice
from ._write import write_lattice

__all__ = ["read_each", "read_lattice", "write_lattice"]
