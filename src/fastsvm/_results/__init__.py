"""What users get back: Inference with its tests and tables, and Scorer."""
