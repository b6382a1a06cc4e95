"""Titles and file names cannot steer a terminal, a shell or a spreadsheet."""

import csv
import io
import os
import pty
import shlex
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
import xarray
from support import (
    ENVIRONMENT,
    KBECLI,
    run_here,
    write_small,
)


def on_a_terminal(line, status=0):
    """All that a line of bash shows on a terminal, with the control characters."""
    leader, follower = pty.openpty()
    environment = ENVIRONMENT | {"TERM": "xterm", "COLUMNS": "500"}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), follower)
    with subprocess.Popen(["bash", "-c", line], env=environment, **streams) as process:
        os.close(follower)
        shown = b""
        with suppress(OSError):  # which is how a terminal ends on Linux
            while piece := os.read(leader, 4096):
                shown += piece
    os.close(leader)
    assert process.returncode == status, shown
    return shown.decode()


@pytest.mark.long
def test_text_stays_text(monkeypatch):
    title, name = "=1+1 [bold]x[/red] $\\frac{$ 'a' \"b\"", "[b] $(touch made) $x^$ it's é"
    write_small(f"{name}.toml", title=title, propagation__t_max=3.0)
    with monkeypatch.context() as patch:
        patch.setattr("kbecli.cli.run_command.catch_stop_signals", lambda: lambda: True)
        advice = run_here("propagate", f"{name}.toml", status=3).stderr.partition("To go on, run:")[2]
    shown = on_a_terminal(f"{advice.strip()} --ranks 2")
    assert f"{name}.nc\r\n" in shown
    assert xarray.load_dataset(f"{name}.nc").status == "complete"

    # A title and a file name that would clear the screen, in a table and in a message.
    steering = "[b]x\x1b[2J"
    write_small("steering.toml", title=steering)
    shown = on_a_terminal(f"{KBECLI} info steering.toml; {KBECLI} info {shlex.quote(steering)}", status=2)
    assert shown.count("[b]x?[2J") == 2 and "\x1b[2J" not in shown

    assert title in run_here("info", f"{name}.nc").stdout
    assert ["title", f"'{title}"] in list(
        csv.reader(io.StringIO(run_here("info", f"{name}.nc", "--csv").stdout))
    )
    for suffix, start in ((".svg", b"<?xml"), (".png", b"\x89PNG"), (".pdf", b"%PDF")):
        run_here("plot", f"{name}.nc", "--kind", "occupations", "-o", f"figure{suffix}")
        assert Path(f"figure{suffix}").read_bytes().startswith(start)
    assert not Path("made").exists()
