# SPDX-License-Identifier: BSD-2-Clause
"""The samples of one run, by what was measured."""

import json
from collections import defaultdict
from statistics import median
from typing import Any, NamedTuple

from vinelab.system import run


class Case(NamedTuple):
    part: str
    contender: str
    fan_out: int = 0
    size: int = 0
    routes: int = 0


def measure(program: str, *args: object, **flags: object) -> dict[str, float]:
    """Runs a load generator."""
    words = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
    return dict(json.loads(run(program, *words, *args)))


class Results:
    def __init__(self, repeats: int, pace: float) -> None:
        self.repeats = repeats
        self.pace = pace
        self.samples: dict[Case, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))

    def ms(self, usual: int) -> int:
        return max(round(usual * self.pace), 1)

    def rounds(self, fan_out: int, size: int) -> range:
        """The case that the ratios rest on gets more."""
        return range(self.repeats ** 2 if (fan_out, size) == (8, 128) else self.repeats)

    def add(self, case: Case, figures: dict[str, float]) -> None:
        for name, value in figures.items():
            self.samples[case][name].append(value)

    def cases(self, part: str) -> list[Case]:
        return [case for case in self.samples if case.part == part]

    def median(self, case: Case, name: str) -> float:
        return median(self.samples[case][name])

    def ratio(self, ours: Case, theirs: Case, name: str) -> float:
        """Taken round by round, as a shared machine's speed drifts."""
        return median(a / b for a, b in zip(self.samples[ours][name], self.samples[theirs][name]))

    def as_json(self) -> list[dict[str, Any]]:
        return [{**{key: value for key, value in case._asdict().items() if value},
                 **{name: {"median": median(values), "min": min(values), "max": max(values)}
                    for name, values in figures.items()}}
                for case, figures in self.samples.items()]
