#!/usr/bin/env bash
# Installs the committed tree by each route into a clean environment, and runs the quick start.
#
#   scripts/check_install.sh python3.11 python3.12 python3.13
#
# Needs uv. The first Python builds the wheel and is also tried with the oldest dependencies.
# ROUTES="wheel" skips the routes that compile. With qemu-user, a CPU without AVX is tried too.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH VIRTUAL_ENV
uv=$(command -v uv)
[ $# -gt 0 ] || set -- python3

awk '/^```python/ {inside = 1; next} /^```/ && inside {exit} inside' "$root/README.md" > start.py
git clone --quiet "$root" source
uv build --quiet --python "$1" --out-dir dist source  # the sdist, and the wheel from the sdist
uv tool run --quiet --with patchelf auditwheel repair --wheel-dir wheels dist/*.whl 2> audit.log ||
  { cat audit.log; exit 1; }
wheel=$(echo "$PWD"/wheels/*manylinux*.whl)
echo "auditwheel accepts $(basename "$wheel")"
[ -z "${KEEP:-}" ] || cp "$wheel" "$KEEP"

try() {  # a label, a Python, the PATH to install with, and what to install
  rm -rf env
  uv venv --quiet --python "$2" env
  PATH=$3 "$uv" pip install --quiet --python env/bin/python "${@:4}"
  env/bin/python start.py | grep "Debiased estimates" > /dev/null
  echo "ok: $1, $(env/bin/python --version)," \
    "$(uv pip freeze --quiet --python env/bin/python | grep -E '^(numpy|sci)' | xargs)"
}

oldest=$(sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' source/pyproject.toml)
# shellcheck disable=SC2086
try "wheel, oldest dependencies" "$1" /nonexistent --only-binary :all: "$wheel" $oldest
if [ "$(uname -m)" = x86_64 ] && command -v qemu-x86_64 > /dev/null; then
  qemu-x86_64 -cpu Nehalem env/bin/python start.py | grep "Debiased estimates" > /dev/null
  echo "ok: wheel, on a CPU without AVX"
fi

for python in "$@"; do
  for route in ${ROUTES:-wheel sdist git}; do
    case $route in
      wheel) try "wheel, no compiler" "$python" /nonexistent --only-binary :all: "$wheel" ;;
      sdist) try sdist "$python" "$PATH" --reinstall-package fastsvm dist/*.tar.gz ;;
      git) try "git URL" "$python" "$PATH" --reinstall-package fastsvm "git+file://$PWD/source" ;;
    esac
  done
done
