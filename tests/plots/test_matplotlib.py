"""Figures leave matplotlib as the user has set it up, and cope with those settings."""

import logging
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import pytest
from support import ENVIRONMENT, run, run_here, small, write_small

import kbecli
from kbecli.plots import over_time


def width_of(text):
    return text.get_window_extent().width


def test_formulas_work_on_a_returned_figure_and_the_users_words_stay_words():
    title = r"from $\nonsense$ to \$5"
    figure = kbecli.plot(small(title=title), kind="temperature")
    (axes,) = figure.axes
    axes.set(xlabel=r"$\alpha$", yscale="log", ylim=(1, 1e3))
    literal = figure.text(0, 0, title, size=10, parse_math=False)
    figure.draw_without_rendering()
    assert width_of(figure.texts[0]) == pytest.approx(width_of(literal))
    assert width_of(axes.xaxis.label) < 15 and max(map(width_of, axes.get_yticklabels())) < 40


def test_the_settings_of_the_process_are_not_touched_even_while_drawing(monkeypatch):
    """What is changed for a moment is seen by other threads, and they may restore it for good."""
    before, seen = dict(dict.items(matplotlib.rcParams)), []

    def look(*arguments):
        seen.append(dict(dict.items(matplotlib.rcParams)))

    monkeypatch.setattr(over_time, "temperature", look)
    figure = kbecli.plot(small(), kind="temperature")
    figure.canvas.mpl_connect("draw_event", look)
    figure._repr_png_()
    assert len(seen) > 1 and all(settings == before for settings in seen)


def test_a_lack_of_latex_is_not_called_a_full_disk(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with matplotlib.rc_context({"text.usetex": True, "text.latex.preamble": "% in no cache"}):
        said = run_here("plot", write_small(), "--kind", "temperature", status=1).stderr
    assert "text.usetex" in said and "disk" not in said and not list(Path().glob("*.png"))


@pytest.mark.long
def test_the_backend_of_a_notebook_does_not_reach_the_command():
    run("plot", write_small(), "--kind", "temperature", env=ENVIRONMENT | {"MPLBACKEND": "inline"})
    assert Path("small.temperature.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_converge_shows_its_warnings_in_a_notebook(monkeypatch, capsys):
    for logger in (logging.getLogger(), logging.getLogger("kbecli")):
        monkeypatch.setattr(logger, "handlers", [logging.NullHandler()])
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=object))
    master = {"equation": "master", "sinc_cutoff": 0.2, "t_max": 0.5}
    kbecli.converge(small(bath__states=1, bath__chemical_potential=-50.0, propagation=master))
    assert capsys.readouterr().err.count("(bath-cut-off)") == 1
