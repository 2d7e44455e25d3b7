"""Random problems give one posterior and one evidence, however they are written and solved."""

import pytest
from harness.comparison import analyse, disagreements, writings_of
from harness.outside import by_nautilus
from harness.random_problems import Problem

QUICK = (1000, 1003, 1004)  # the last two once lost their posteriors' ends at equal masses
OPT_IN = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(100)]


@pytest.mark.parametrize("seed", [*QUICK, *OPT_IN])
def test_every_writing_agrees(seed, tmp_path):
    problem = Problem.drawn(seed)
    first, *others = (analyse(problem, way, tmp_path / way) for way in writings_of(seed))
    assert [disagreements(first, other) for other in others] == [{}, {}]


@pytest.mark.slow
def test_the_estimates_of_a_loud_precessing_signal_are_not_low(tmp_path):
    outcome = analyse(Problem.drawn(22), "chirp mass", tmp_path / "run", checked=True)
    assert (outcome.check.passed, outcome.tries) == (True, 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1000, 1007, 1014])
def test_an_outside_sampler_agrees(seed, tmp_path):
    pytest.importorskip("nautilus")
    problem = Problem.drawn(seed)
    ours = analyse(problem, "components", tmp_path / "ours", effective_samples=2000)
    theirs = by_nautilus(problem)
    print(problem, *(f"{each.log_bayes_factor:.3f} +- {each.error:.3f}" for each in (ours, theirs)))
    assert disagreements(ours, theirs) == {}
