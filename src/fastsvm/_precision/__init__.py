"""Gram matrices, and columns of their approximate inverses. Nothing here knows of a loss."""
