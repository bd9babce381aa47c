# SPDX-License-Identifier: BSD-2-Clause
"""Prints the keys of runs as tables: the mean over the seeds, and half their range."""

from collections.abc import Mapping, Sequence
from statistics import mean
from typing import Any

from figures import Points, table
from runs import Run


def number(value: float, like: float) -> str:
    """With as many decimals as give `like` three digits, and five for a share that is nearly 1."""
    decimals = 5 if 0.99 < like < 1 else sum(like < limit for limit in (100, 10, 1))
    return f"{value:,.{0 if like == int(like) else decimals}f}"


def cell(values: Sequence[Any]) -> str:
    if None in values:
        return "" if set(values) == {None} else ", ".join(str(value or "-") for value in values)
    middle, spread = mean(values), (max(values) - min(values)) / 2
    text = number(spread, middle)
    return number(middle, middle) + (f" ±{text}" if text.strip("0.") else "")


def show(title: str, rows: Mapping[str, Run], keys: Sequence[str]) -> None:
    table(title, ["", *keys],
          ([name, *(cell(run.values(key)) for key in keys)] for name, run in rows.items()))


def shares(histogram: Sequence[int], step: float) -> Points:
    return [(i * step, count / sum(histogram)) for i, count in enumerate(histogram)]
