from typing import Annotated

import typer

from kbecli.cli.options import Force, Input, Interacting, Output, Quiet, Settings, Threads

EXAMPLES = [
    "kbecli spectra nucleon1d.nc --time 52 --time 63",
    "kbecli spectra deuteron1d.nc | kbecli plot --kind spectral",
]


def command(
    source: Input = None,
    times: Annotated[
        list[float] | None,
        typer.Option(
            "--time",
            metavar="T",
            help="A central time in fm/c. Repeatable; by default output.spectra_at, or else half of the run.",
        ),
    ] = None,
    interacting: Interacting = False,
    settings: Settings = None,
    output: Output = None,
    force: Force = False,
    quiet: Quiet = False,
    threads: Threads = None,
) -> None:
    """Transform a run to frequency.

    Writes the spectral functions, c^<, c^>, widths, shifts and the Dyson check, by default to
    NAME.spectra.nc. Reports each level's peak, width, sum rule and weight below zero; with over 60
    levels, only for the first 20 of each channel.
    """
    from kbecli.cli import inputs, missing_run, outputs, summaries
    from kbecli.pipeline import analysis

    loaded = inputs.load(source, settings, quiet)
    with outputs.delivery(loaded, output, "spectra", force) as deliver:
        result = analysis.spectra(loaded.result, missing_run.on(threads), times or [], interacting)
        if not quiet:
            summaries.note_lines(result)
        deliver(result)
