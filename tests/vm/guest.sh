#!/bin/bash
# SPDX-License-Identifier: BSD-2-Clause
# Runs the tests inside the virtual machine. The last line has their sum, which the host reads.
set -uo pipefail
export CI=true VINE_BPF_LOG=1 VINE_BIN=/build/bin
cd /source || exit

passed=0
failed=0

# run COMMAND...: one that fails without naming a test, as by a crash, counts as one failure.
run() {
	local status=0 failures

	"$@" 2>&1 | tee /tmp/output || status=1
	passed=$((passed + $(grep -Ec '^\[ +OK \]|^PASSED ' /tmp/output)))
	failures=$(grep -E '^\[ +FAILED +\] [a-z]|^(FAILED|ERROR) ' /tmp/output | sort -u | wc -l)
	failed=$((failed + (failures ? failures : status)))
}

echo "Linux $(uname -r)"
for test in tests/bpf/test_*.c; do
	run "/build/${test%.c}"
done
run python3 -B -m pytest -rpfE --color=no tests/net/test_cluster.py -k 'behind_a_router and not user'
echo "vm: $passed passed, $failed failed"
