import sys
from dataclasses import asdict, astuple
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from kbecli.cli.options import Csv, Input, Json, Quiet, Settings

EXAMPLES = [
    "kbecli converge deuteron1d --set propagation.t_max=40",
    "kbecli converge my.toml --keep runs && kbecli plot runs/*.nc --kind occupations",
]
_HEADER = ["cut-off", "tried", "occupations\nmove by", "formation\nfm/c", "moves by\nfm/c"]


def command(
    source: Input = None,
    keep: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Keep the runs in this folder, to plot them or use them again."),
    ] = None,
    as_json: Json = False,
    as_csv: Csv = False,
    settings: Settings = None,
    quiet: Quiet = False,
) -> None:
    """Measure the error owed to each cut-off.

    Repeats the run with a tighter tolerance, a longer memory window, more system levels and more bath
    levels, one at a time. Prints how far each moves the occupations and the formation time.
    """
    from kbecli.cli import stage, terminal
    from kbecli.files.claim import make_folder
    from kbecli.pipeline.converge import converge

    stage.check_one_format(as_json, as_csv, None)
    loaded = stage.load(source, settings, quiet)
    if keep:
        make_folder(keep)
    formation, effects = converge(loaded.result, partial(stage.propagate_in_passing, folder=keep))
    dominant, rows = max(effects, key=lambda effect: effect.occupation_change), [*map(asdict, effects)]
    if as_json:
        terminal.print_json({"formation_time": formation, "dominant": dominant.cutoff, "cutoffs": rows})
    elif as_csv:
        terminal.print_csv({name: [row[name] for row in rows] for name in rows[0]})
    else:
        shown = [
            (cutoff, tried.partition("=")[2] or tried, *(float(f"{x:.3g}") for x in rest))
            for cutoff, tried, *rest in map(astuple, effects)
        ]
        terminal.print_table(_HEADER, shown, sys.stdout)
        print(f"The dominant cut-off is {dominant.cutoff}.")
