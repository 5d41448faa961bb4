from itertools import combinations

import numpy as np
import pytest

import lovomodel as lm
from lovomodel._problem.objective.lowest import LowestSum
from lovomodel._problem.objective.squares import ResidualRows
from lovomodel._problem.objective.values import Values

X = np.zeros(1)


def black_boxes(*components):
    variables = [lm.Variable(name="x", start=0)]
    return lm.Problem(variables=variables, components=components, keep="all")._flat().black_boxes


@pytest.mark.parametrize("keep", [1, 3, 6])
def test_the_lowest_piece_is_the_lowest_of_all_subsets(keep):
    reads = Values.of(black_boxes(lm.ComponentVector(function=np.sin, size=6)))
    values = np.random.default_rng(keep).normal(size=6)
    objective, best = (
        LowestSum(reads, keep),
        min(combinations(range(6), keep), key=lambda c: values.take(c).sum()),
    )
    piece = objective.piece_at(reads.sample(X, [values]))
    assert piece.components.tolist() == list(best)
    assert objective.value(values) == piece.value(values[piece.components])


def test_a_missing_component_makes_the_value_an_upper_bound():
    objective = LowestSum(Values.of(black_boxes(lm.ComponentVector(function=np.sin, size=3))), 2)
    assert objective.value(np.array([5.0, np.nan, 1.0])) == 6
    assert objective.value(np.array([np.nan, np.nan, 1.0])) == np.inf


def test_a_piece_of_values_reads_only_its_own_black_boxes():
    vector = lm.ComponentVector(name="b", function=np.sin, size=3)
    reads = Values.of(black_boxes(lm.Component(name="a", function=np.sum), vector))
    piece = reads.piece(np.array([0.0, 1.0, 0.0, 1.0]))
    assert piece.reads.black_boxes == [1]
    assert piece.reads.sample(X, [np.array([7.0, 8.0, 9.0])]).values.tolist() == [7, 9]


def test_the_chain_rule_of_squares_agrees_with_the_sum_itself():
    reads = ResidualRows.of(black_boxes(lm.Residuals(function=np.sin, size=4)))
    rows, slope, bend = np.random.default_rng(0).normal(size=(3, 4, 2))
    piece = reads.piece(np.array([1.0, 0.0, 2.0, 1.0]), width=2)

    def at(t):
        return reads.sample(X, [rows + t * slope + t * t * bend])

    centre, ahead, behind = (piece.responses(at(t)) for t in (0, 1, -1))
    first, even = piece.along(centre, (ahead - behind) / 2, (ahead + behind) / 2 - centre)
    change = [piece.value(at(t).values) - piece.value(at(0).values) for t in (1e-7, 1, -1)]
    assert [1e-7 * first, 2 * even] == pytest.approx([change[0], sum(change[1:])], rel=1e-5)


def test_rows_of_unequal_width_are_padded_and_a_failed_one_is_lost_whole():
    pairs = lm.Residuals(name="pairs", function=np.sin, size=2)
    reads = ResidualRows.of(black_boxes(lm.Residuals(function=np.sin, size=1), pairs))
    sample = reads.sample(X, [np.array([2.0]), np.array([[3.0, 4.0], [1.0, np.inf]])])
    assert sample.values.tolist() == [4, 25, np.inf]
    np.testing.assert_array_equal(sample.rows, [[2, 0], [3, 4], [np.nan, np.nan]])
