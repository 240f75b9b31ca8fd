#!/usr/bin/env bash
# Cross-compiles the vector kernels, and checks them under emulation: for aarch64 and for Windows.
# Needs Debian's gcc-aarch64-linux-gnu, qemu-user, gcc-mingw-w64-x86-64 and wine.
set -euo pipefail
cd "$(dirname "$0")"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

./build_kernels.sh aarch64-linux-gnu-gcc check_kernels.c "$scratch/check"
qemu-aarch64 "$scratch/check"
./build_kernels.sh x86_64-w64-mingw32-gcc check_kernels.c "$scratch/check.exe"
export WINEPREFIX=$scratch/wine WINEDEBUG=-all
wine "$scratch/check.exe"
wineserver --wait
