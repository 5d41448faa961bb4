"""Choose the cheaper of two reactor designs, each costed by an external program.

Run it twice: the second run replays `reactor.jsonl`, and starts no program.
`external_program/problem.toml` declares the same problem for the command line.
"""

import sys
from pathlib import Path

import lovomodel as lm

reactor = Path(__file__).parent / "external_program" / "reactor.py"
simulate = lm.Command(argv=[sys.executable, "-S", reactor], timeout=60)

problem = lm.Problem(
    variables=[
        lm.Variable(name="feed", start=[0.4, 0.4, 0.2]),
        lm.Variable(name="heat", lower=300, upper=450, start=350),
    ],
    components=[
        lm.Component(name=design, function=simulate, args=[design]) for design in ("batch", "flow")
    ],
    constraints=[lm.Simplex(on=["feed"])],
)

if __name__ == "__main__":
    print(problem.solve(budget=120, workers=2, journal="reactor.jsonl", on_error="skip"))
