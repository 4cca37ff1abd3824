"""The fuzzers' targets on their seeds, so that they cannot rot between runs of `make fuzz`."""

import pytest

from bench.fuzz_targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_seeds_are_accepted_and_their_halves_raise_only_the_declared_error(name):
    target = TARGETS[name]
    seeds = target.seeds()
    assert seeds
    for seed in seeds:
        target.parse(seed)
        target.run(seed[: len(seed) // 2])
