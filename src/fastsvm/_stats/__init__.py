"""The method, on plain arrays. Nothing here knows of scikit-learn or data frames."""
