import pytest

from lovomodel.benchmarks import suite

CASES = suite("trim")


def test_the_draw_depends_on_the_seed_alone():
    def values(cases):
        return [case.problem.evaluate(case.problem.variables[0].start) for case in cases]

    assert len({case.name for case in CASES}) == 30
    assert values(suite("trim")) == values(CASES) != values(suite("trim", seed=1))
    for case in CASES:
        assert 0.63 < case.problem.keep / case.problem.components[0].size < 0.92


@pytest.mark.parametrize("case", CASES[::6], ids=lambda case: case.name)
def test_the_default_solver_and_scipy_from_the_truth_agree_on_the_best_value(case):
    assert case.problem.solve().fun == pytest.approx(case.best, rel=1e-6)
