#!/usr/bin/env bash
# Installs the committed tree by each route into a clean environment, and runs the quick start.
#
#   scripts/check_install.sh python3.{11..15}
#
# Needs uv. The first Python is also tried with the oldest dependencies and, given qemu-user, on a
# CPU without AVX.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH VIRTUAL_ENV
uv=$(command -v uv)
[ $# -gt 0 ] || set -- python3

git clone --quiet "$root" source
cp source/examples/quickstart.py start.py
uv build --quiet --sdist --out-dir dist source

try() {  # a label, a Python, the PATH to install with, and what to install
  rm -rf env
  uv venv --quiet --python "$2" env
  PATH=$3 "$uv" pip install --quiet --python env/bin/python pandas "${@:4}"
  env/bin/python start.py | grep "Debiased estimates" > /dev/null
  echo "ok: $1, $(env/bin/python --version)," \
    "$(uv pip freeze --quiet --python env/bin/python | grep -E '^(numpy|sci)' | xargs)"
}

oldest=$(sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' source/pyproject.toml)
for python in "$@"; do
  rm -rf built wheels
  uv build --quiet --wheel --python "$python" --out-dir built dist/*.tar.gz
  uv tool run --quiet --with patchelf auditwheel repair --wheel-dir wheels built/*.whl 2> log ||
    { cat log; exit 1; }
  wheel=$(echo wheels/*manylinux*.whl)
  echo "ok: auditwheel accepts ${wheel#*/}"
  try "wheel, no compiler" "$python" /nonexistent --only-binary :all: "$wheel"
  if [ "$python" = "$1" ]; then
    try "wheel, oldest dependencies" "$python" /nonexistent --only-binary :all: "$wheel" $oldest
    if [ "$(uname -m)" = x86_64 ] && command -v qemu-x86_64 > /dev/null; then
      qemu-x86_64 -cpu Nehalem env/bin/python start.py | grep "Debiased estimates" > /dev/null
      echo "ok: wheel, on a CPU without AVX"
    fi
  fi
  try sdist "$python" "$PATH" --reinstall-package fastsvm dist/*.tar.gz
  try "git URL" "$python" "$PATH" --reinstall-package fastsvm "git+file://$PWD/source"
done
