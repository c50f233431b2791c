"""What each release's ``read_lattice`` gave can still be written."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_spec.io import read_lattice, write_lattice

STORED = {
    f"{path.name.split('.')[0]}-{name}": entry
    for path in sorted(Path(__file__).parent.glob("sources_*.pickle.gz"))
    for name, entry in pickle.loads(gzip.decompress(path.read_bytes())).items()
}


@pytest.mark.parametrize("name", STORED)
def test_a_stored_source_is_written_and_read_back(name, tmp_path):
    try:
        source = pickle.loads(STORED[name])
    except ModuleNotFoundError as error:
        if error.name.startswith("skspatial_spec"):
            raise
        pytest.skip(f"The pickle needs {error.name}.")
    filled = np.asarray(source.data) + 1
    write_lattice(tmp_path / name, source, filled, np.ones_like(filled))
    options = {"value": "v", "coords": ["y", "x"]} if "long" in name else {}
    options = {"value": "1"} if name.endswith(".tif") else options
    options = {"value": "v"} if name.endswith(".npz") else options
    assert_allclose(read_lattice(tmp_path / name, **options).data, filled, atol=1e-6)
