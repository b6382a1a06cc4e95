"""A long run is analysed in pieces, with the results of the whole."""

import tracemalloc

import pytest
import xarray
from support import closed, in_a_gas, run_here, small

import kbecli
from kbecli.files import pieces

PACKET = {"initial": {"wave_function": "exp(-(x - 1)^2)"}, "drive": {"potential": "3 * x * sin(t)"}}
MODELS = [lambda: small(**PACKET), closed, lambda: in_a_gas(drive={"temperature": "90 - t"})]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.long
def test_the_size_of_the_pieces_does_not_matter(model, monkeypatch):
    changes = {"propagation.t_max": 3.0, "propagation.tolerance": 1e-3, "output.observables.size": "r^2"}
    kbecli.propagate(model(), changes | {"output.interval": 0.1}, output="run.nc")
    whole = kbecli.entropy("run.nc")
    monkeypatch.setattr(pieces, "_BYTES_PER_PIECE", 20_000)
    monkeypatch.setattr("kbecli.files.netcdf._BYTES_PER_WRITE", 30_000)
    run_here("entropy", "run.nc", "-o", "entropy.nc")
    xarray.testing.assert_allclose(xarray.load_dataset("entropy.nc"), whole, atol=1e-11)


@pytest.mark.long
def test_entropy_holds_little_more_than_its_curves(monkeypatch):
    run = kbecli.propagate(small(propagation__t_max=1.0, output__interval=2e-4), output="run.nc")
    run_here("entropy", "run.nc", "--set", "propagation.t_max=0.01")  # for the imports
    monkeypatch.setattr(pieces, "_BYTES_PER_PIECE", 2**19)
    tracemalloc.start()
    run_here("entropy", "run.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * (run.density_matrix.nbytes + run.collision.nbytes)
