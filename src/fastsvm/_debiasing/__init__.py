"""From a fit to intervals: expansion point, sums, precision columns, variance, diagnosis."""
