import sys
from pathlib import Path
from typing import Annotated

import typer

from kbecli.cli.options import Quiet, Settings, Threads

EXAMPLES = ["kbecli paper", "kbecli paper -o quick --set propagation.tolerance=1e-3"]


def command(
    folder: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where runs, figures and the table go.")
    ] = Path("paper"),
    settings: Settings = None,
    force: Annotated[bool, typer.Option("--force", help="Compute every run afresh.")] = False,
    quiet: Quiet = False,
    threads: Threads = None,
) -> None:
    """Reproduce the paper's figures and numbers.

    Runs every scenario of Phys. Rev. C 112, 044007 (2025), draws its figures, and prints kbecli's numbers
    beside the paper's. Finished runs are used again, and stopped ones are resumed.
    """
    from kbecli.cli import inputs, terminal
    from kbecli.pipeline import paper

    terminal.start_messages(quiet)
    rows = paper.reproduce(folder, inputs.overrides_of(settings), force, terminal.progress, threads)
    terminal.print_table(paper.HEADER, rows, sys.stdout)
