"""A whole propagation in this process, from any input."""

from pathlib import Path

from kbecli.files.claim import claimed
from kbecli.files.result import Result
from kbecli.pipeline.planning import Job, decide, with_model
from kbecli.pipeline.running import Observer, run


def propagate(
    result: Result,
    path: Path | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    observer: Observer | None = None,
) -> Result:
    if path is None:
        return run(Job(with_model(result)[0], threads=threads), observer=observer)
    with claimed(path) as real:
        found = decide(result, real, None, resume, force)
        if isinstance(found, Result):
            return found
        return run(Job(with_model(result)[0], real, found, threads), observer=observer)
