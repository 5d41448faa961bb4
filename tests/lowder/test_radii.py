import pytest

import lovomodel as lm
from lovomodel._lowder.radii import Radii, StepRadii


def radii():
    return Radii(lm.LowderLinear(initial_sample_radius=1, initial_trust_radius=2))


@pytest.mark.parametrize(
    ("ratio", "length", "expected"),
    [(0.2, 2, (1, 1.2)), (0.5, 2, (1, 2)), (0.9, 1, (1, 2)), (0.9, 2, (1.5, 3))],
)
def test_update_phase(ratio, length, expected):
    both = radii()
    both.update(ratio, length)
    assert (both.sample, both.trust) == pytest.approx(expected)


def test_poor_swaps_grow_the_radii_only_while_gamma_allows():
    both, seen = radii(), []
    for ratio in (0.2, 0.2, 0.2, 0.5):
        both.adjust(ratio, 1.0)
        seen.append(both.trust)
    assert seen == pytest.approx([4, 8, 4.8, 9.6])


@pytest.mark.parametrize("kind", [Radii, StepRadii])
def test_trust_radius_never_falls_below_the_sample_radius(kind):
    both = kind(lm.Lowder())
    for _ in range(30):
        both.update(-1.0, 1e-9)
        both.contract()
        both.refine(1e-6)
        assert both.trust >= both.sample >= 1e-6
