#!/usr/bin/env bash
# Checks the import contracts in pyproject.toml. import-linter reads only .py files, so it runs on
# a copy of the source in which each stub stands for its compiled module.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

cp -r src/fastsvm pyproject.toml "$scratch"
cd "$scratch"
for stub in $(find fastsvm -name '*.pyi'); do mv "$stub" "${stub%i}"; done
# A module that is already imported is found first, ahead of any installed fastsvm.
python -c "
import importlib.util, sys
spec = importlib.util.spec_from_file_location('fastsvm', 'fastsvm/__init__.py')
sys.modules['fastsvm'] = importlib.util.module_from_spec(spec)
from importlinter.cli import lint_imports
sys.exit(lint_imports(no_cache=True))"
