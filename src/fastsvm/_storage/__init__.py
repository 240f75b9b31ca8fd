"""The model file, its migrations, and pickles. Nothing here knows how a fit is made."""
