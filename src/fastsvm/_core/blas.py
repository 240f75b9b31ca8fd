"""The kernels pass 32-bit integers to SciPy's BLAS. Run as a script, this checks that at build."""


def require_32_bit_blas() -> None:
    import scipy

    blas = scipy.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    if blas.get("cython blas ilp64"):
        raise ImportError(
            "This SciPy's cython_blas takes 64-bit integers (ILP64), and fastsvm needs one that "
            "takes 32-bit ones. Install SciPy from PyPI or conda-forge."
        )


if __name__ == "__main__":
    require_32_bit_blas()
