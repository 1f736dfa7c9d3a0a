import pytest

from parmesh.graph import coarsening, multilevel
from parmesh.partition import adjacency


@pytest.fixture
def as_if_large(monkeypatch):
    """Small meshes take the road of large ones: many runs of the curve, and many levels."""
    monkeypatch.setattr(adjacency, "RUN_CELLS", 50)
    monkeypatch.setattr(coarsening, "GROWN_FROM", 500)
    monkeypatch.setattr(multilevel, "COARSEST", 40)
    monkeypatch.setattr(multilevel, "COARSEST_PER_PART", 10)
