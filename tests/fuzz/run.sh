#!/bin/bash
# SPDX-License-Identifier: BSD-2-Clause
#
# Usage: tests/fuzz/run.sh BUILD test NAME...        runs each target's seeds once
#        tests/fuzz/run.sh BUILD fuzz NAME SECONDS   fuzzes, adding to BUILD/corpus/NAME
set -euo pipefail
shopt -s nullglob
export UBSAN_OPTIONS=${UBSAN_OPTIONS-print_stacktrace=1}
# Every input frees all that it allocates, so a larger quarantine only costs page faults.
export ASAN_OPTIONS=${ASAN_OPTIONS-quarantine_size_mb=16}

build=$1
passed=0
failed=0

# Sets seeds to the files that the target writes and those that once made it fail.
write_seeds() {
	rm -rf "$build/seeds/$1"
	mkdir -p "$build/seeds/$1"
	FUZZ_SEEDS=$build/seeds/$1 "$build/fuzz_$1" || return
	seeds=("$build/seeds/$1"/* "tests/fuzz/seeds/$1"/*)
}

run() {
	local name=$1
	shift
	"$build/fuzz_$name" -close_fd_mask=3 -timeout=120 -malloc_limit_mb=128 \
		-artifact_prefix="$build/$name-" "$@"
}

count() {
	if "$@" >"$build/test.log" 2>&1; then
		passed=$((passed + 1))
	else
		failed=$((failed + 1))
		cat "$build/test.log"
		echo "FAILED: $*"
	fi
}

test_seeds() {
	for name; do
		seeds=()
		count write_seeds "$name"
		for seed in "${seeds[@]}"; do
			count run "$name" "$seed"
		done
	done
	echo "$passed passed, $failed failed"
	[ "$failed" = 0 ]
}

fuzz() {
	local corpus=$build/corpus/$1 log=$build/$1.log

	echo "$1: fuzzing for $2 s, with the log in $log"
	mkdir -p "$corpus"
	if ! { write_seeds "$1" && cp "${seeds[@]}" "$corpus" &&
		run "$1" -max_len=4096 -len_control=20 -max_total_time="$2" "$corpus"; } >"$log" 2>&1; then
		tail -n 80 "$log"
		return 1
	fi
	echo "$1: $(grep DONE "$log")"
}

case $2 in
test) test_seeds "${@:3}" ;;
fuzz) fuzz "$3" "$4" ;;
*)
	echo "$0: no command '$2'; there are test and fuzz" >&2
	exit 2
	;;
esac
