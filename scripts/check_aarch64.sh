#!/usr/bin/env bash
# Cross-compiles the vector kernels for aarch64 and checks them under emulation.
# Needs Debian's gcc-aarch64-linux-gnu and qemu-user.
set -euo pipefail
cd "$(dirname "$0")/.."
simd=src/fastsvm/_core/simd
program=$(mktemp)
trap 'rm -f "$program"' EXIT

aarch64-linux-gnu-gcc -std=c11 -O3 -Wall -Werror -static -DPATH=portable -I$simd \
  -fopenmp-simd -fno-trapping-math -fno-math-errno -ffp-contract=fast \
  scripts/check_kernels.c $simd/kernels.c $simd/dispatch.c -lm -o "$program"
qemu-aarch64 "$program"
