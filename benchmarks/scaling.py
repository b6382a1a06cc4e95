"""How the cost grows with levels, time, window and ranks.

python benchmarks/scaling.py [levels] [time] [window] [ranks]
"""

import contextlib
import sys
import tempfile

from measuring import attributes, compile_kernels, header, matrix_rate, row, settings, timed


def deuteron(*options, **keys):
    timing = timed("propagate", "deuteron1d", "-o", "run.nc", "--force", *options, *settings(**keys))
    return timing, attributes("run.nc")


def in_loop(run):
    """Seconds without start-up and checkpoints."""
    return sum(
        s
        for name, s in run.items()
        if name.startswith("seconds_") and name[8:] not in ("start_up", "checkpoints")
    )


def levels():
    header("levels", "s", "TFLOP", "peak GB", "steps")
    for count in (12, 25, 50):
        rate, (timing, run) = matrix_rate()[0], deuteron(system__states=count)
        row(count, timing.seconds, timing.seconds * rate / 1e12, timing.gigabytes, run["steps"])


def time():
    header("t_max", "s", "relative", "peak GB", "share of checkpoints")
    results = [(t_max, *deuteron(propagation__t_max=t_max)) for t_max in (126, 1260)]
    for t_max, timing, run in results:
        share = run.get("seconds_checkpoints", 0) / timing.seconds
        row(t_max, timing.seconds, timing.seconds / results[0][1].seconds, timing.gigabytes, f"{share:.1%}")


def window():
    header("memory", "s", "peak GB")
    for memory in ("auto", 5, 10, 20):
        timing, _ = deuteron(propagation__memory=memory)
        row(memory, timing.seconds, timing.gigabytes)


def ranks():
    header(
        "ranks",
        "s",
        "speed-up",
        "largest share of the history",
        "s in the loop",
        "of those, communication",
        "steps",
    )
    keys = {"propagation__memory": "all", "propagation__t_max": 60}
    results = [(count, *deuteron("--ranks", count, "--threads", 1, **keys)) for count in (1, 2)]
    whole = results[0][2]["history_bytes"]
    for count, timing, run in results:
        share = (max(run["history_bytes"]) if count > 1 else whole) / whole
        row(
            count,
            timing.seconds,
            results[0][1].seconds / timing.seconds,
            f"{share:.1%}",
            in_loop(run),
            run["seconds_communication"],
            run["steps"],
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        compile_kernels()
        for measure in (levels, time, window, ranks):
            if measure.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                measure()
