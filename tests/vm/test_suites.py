# SPDX-License-Identifier: BSD-2-Clause
"""The BPF tests and a small lab, on kernels whose verifiers and hooks differ from the host's."""

import os
import re

import pytest

from guest import SOURCE


@pytest.mark.parametrize("name", sorted(path.stem for path in SOURCE.glob("tests/bpf/test_*.c")))
def test_bpf_suite(guest, name):
    seed = f"SEED={int(os.environ['SEED'], 0)}" if "SEED" in os.environ else ""
    assert re.search(r"PASSED +\] [1-9]", guest(f"{seed} /build/tests/bpf/{name}"))


def test_a_lab_with_a_router(guest):
    assert " passed" in guest("python3 -B -m pytest --color=no tests/net/test_cluster.py "
                              "-k 'behind_a_router and not user'")
