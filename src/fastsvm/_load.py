"""Reading a saved estimator."""

import os

from fastsvm._archive import read_archive
from fastsvm._model import read_model
from fastsvm._offline import SmoothedSVC
from fastsvm._online import OnlineSmoothedSVC
from fastsvm._parameters import check_parameters
from fastsvm._plain import from_plain


def load(path: str | os.PathLike[str]) -> SmoothedSVC | OnlineSmoothedSVC:
    """Read a model written by ``save``. A stream carries on exactly where it stopped.

    No code in the file is run. A damaged, foreign or newer file raises ValueError.
    """
    with read_archive(path) as archive:
        streaming = {"offline": False, "online": True}[archive.header["estimator"]]
        params = {name: from_plain(value) for name, value in archive.header["params"].items()}
        estimator = OnlineSmoothedSVC(**params) if streaming else SmoothedSVC(**params)
        estimator._model = model = read_model(archive, streaming)
        if not model.params.keys() == params.keys() == estimator.get_params(deep=False).keys():
            raise ValueError("its parameters are not those of its estimator")
        check_parameters(params, model.columns.width, streaming)
    return estimator
