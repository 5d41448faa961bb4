"""Choose between two low-pass filters and size their parts, with ngspice as the simulator.

It needs ngspice: `apt-get install ngspice`, or `micromamba install -c conda-forge ngspice`.
`problem.toml` declares the same problem for the command line.
"""

import shutil
import sys
from pathlib import Path

import lovomodel as lm


def circuit(deck: str, inputs: list[str]) -> lm.Component:
    ngspice = lm.Command(
        argv=["ngspice", "--batch", "--no-spiceinit", "filter.cir"],
        templates={"filter.cir": deck},
        files=["measure.inc"],
        folder=Path(__file__).parent,
        pattern=r"^mismatch = (\S+)",
        timeout=60,
        keep_folders="failed",
    )
    return lm.Component(function=ngspice, inputs=inputs)


problem = lm.Problem(
    name="low-pass filter",
    variables=[
        lm.Variable(name="inductance", lower=1e-3, upper=1, log=True),
        lm.Variable(name="capacitance", lower=1e-8, upper=1e-5, log=True),
        lm.Variable(name="capacitors", shape=2, lower=1e-10, upper=1e-6, log=True),
    ],
    components={
        "LC": circuit("lc.cir", ["inductance", "capacitance"]),
        "Sallen-Key": circuit("sallen_key.cir", ["capacitors"]),
    },
)

if __name__ == "__main__":
    if not shutil.which("ngspice"):
        sys.exit(__doc__)
    print(problem.solve(budget=200, workers=2))
