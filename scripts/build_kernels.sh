#!/usr/bin/env bash
# Builds a C program against the vector kernels, with the flags of simd/meson.build.
#
#   scripts/build_kernels.sh COMPILER SOURCE PROGRAM
set -euo pipefail
simd=$(dirname "$0")/../src/fastsvm/_core/simd
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
compile="$1 -std=c11 -O3 -Wall -Werror -I$simd -fopenmp-simd -fno-trapping-math -fno-math-errno -ffp-contract=fast"

$compile -c -DPATH=portable "$simd/kernels.c" -o "$scratch/portable.o"
if [[ $($1 -dumpmachine) == x86_64* ]]; then
  # Windows aligns the stack to 16 bytes only, and GCC would spill wider vectors as if it were more.
  [[ $($1 -dumpmachine) == *mingw* ]] && compile+=" -Wa,-muse-unaligned-vector-move"
  $compile -c -DPATH=avx2 -mavx2 -mfma "$simd/kernels.c" -o "$scratch/avx2.o"
  $compile -c -DPATH=avx512 -mavx512f -mavx512dq -mavx512vl -mfma -mprefer-vector-width=512 \
    "$simd/kernels.c" -o "$scratch/avx512.o"
  compile+=" -DFASTSVM_X86_PATHS"
fi
$compile -static "$2" "$simd/dispatch.c" "$scratch"/*.o -lm -o "$3"
