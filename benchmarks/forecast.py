"""The memory that `--dry-run` forecasts, beside the peak of the run itself.

    python benchmarks/forecast.py [PATTERN ...]

With patterns, only the models that match one are run. Exits with 1 if a forecast is off by more
than 30 %.
"""

import argparse
import contextlib
import re
import subprocess
import sys
import tempfile

from measuring import KBECLI, compile_kernels, header, row, timed

# Each makes another part the largest: a piece of the set-up, a table, the output, or the history.
VARIATIONS = [
    "deuteron3d-pions system.max_energy=1500 propagation.t_max=0.1",
    "deuteron1d system.states=110 propagation.t_max=0.1",
    "deuteron1d bath.states=130 propagation.t_max=0.1",
    "nucleon1d-master system.states=160 propagation.t_max=10",
    "nucleon1d-diagonal system.states=150 propagation.t_max=0.3",
    "deuteron3d system.states=91 bath.states=[4,4,4] propagation.t_max=2",
    "deuteron3d-pions system.max_energy= system.states=55 propagation.t_max=0.3",
    "deuteron3d system.states=[2,2,2] system.potential={kind='harmonic',frequency=20.0} "
    "initial={wave_function='exp(-(x-1)^2/9-y^2/9-z^2/9)'} propagation.t_max=2",
    "deuteron3d drive.potential='x*sin(t/9)' propagation.t_max=2",
    "fermi-trap1d system.states=48 drive= propagation.t_max=0.3",
    "deuteron1d system.states=40 propagation.t_max=30",
    "deuteron1d propagation.memory=all propagation.t_max=25",
    "deuteron1d system.states=16 propagation.tolerance=1e-7 drive.potential='5*x*sin(t)' "
    "propagation.t_max=40",
    "deuteron1d system.states=60 output.interval=0.0002 propagation.t_max=0.5",
]
_GIGABYTES = {"MB": 1e-3, "GB": 1.0}


def measure(model):
    """The forecast and the peak in GB, and whether a miniature was used."""
    name, *keys = model.split()
    arguments = ["propagate", name, *(word for key in keys for word in ("--set", key))]
    said = subprocess.run([KBECLI, *arguments, "--dry-run"], capture_output=True, text=True, check=True)
    size, unit = re.search(r"memory +about ([\d.]+) (.B)", said.stdout).groups()
    peak = timed(*arguments, "-o", "run.nc", "--force").gigabytes
    return float(size) * _GIGABYTES[unit], peak, "scaled from" in said.stderr


def main(models):
    compile_kernels()
    header("model", "forecast GB", "peak GB", "ratio", "from a miniature")
    ratios = []
    for model in models:
        expected, peak, is_scaled = measure(model)
        ratios.append(expected / peak)
        row(model, expected, peak, f"{ratios[-1]:.2f}", "yes" * is_scaled)
    print(f"\nThe ratios lie between {min(ratios):.2f} and {max(ratios):.2f}.")
    return not 0.7 <= min(ratios) <= max(ratios) <= 1.3


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("patterns", nargs="*", metavar="PATTERN", default=[""])
    patterns = parser.parse_args().patterns
    shipped = [
        line.split()[0] for line in subprocess.check_output([KBECLI, "presets"], text=True).splitlines()
    ]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.exit(
            main(
                [model for model in VARIATIONS + shipped if any(re.search(each, model) for each in patterns)]
            )
        )
