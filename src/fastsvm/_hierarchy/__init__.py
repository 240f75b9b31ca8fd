"""Sets of features that matter, where no single one can be named."""
