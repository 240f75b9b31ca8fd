#!/usr/bin/env bash
# Runs the tests on a build with AddressSanitizer and UBSan. Needs GCC and uv on Linux.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH

uv venv --quiet "$scratch/env"
CC=gcc CFLAGS=-fno-sanitize-recover=all uv pip install --quiet --python "$scratch/env/bin/python" \
  --reinstall-package fastsvm ".[test]" \
  -Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false \
  -Csetup-args=-Doptimization=1

# Python keeps memory at exit, so leaks are left to an ordinary test. That test and the memory cap
# cannot work under the sanitizer's allocator.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
  ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
  "$scratch/env/bin/pytest" -n auto --capture=sys -k "not leak and not memory_cap" "$@"
