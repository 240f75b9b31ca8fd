"""The scikit-learn face: parameters, fit and infer."""
