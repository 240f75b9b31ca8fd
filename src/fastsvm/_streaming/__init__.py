"""A fit and its sums, renewed batch by batch."""
