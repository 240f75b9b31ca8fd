"""Compiled kernels. Nothing here knows of estimators, labels or files."""
