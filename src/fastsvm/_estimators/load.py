"""Reading a saved estimator."""

import os

from fastsvm._estimators.offline import SmoothedSVC
from fastsvm._estimators.online import OnlineSmoothedSVC
from fastsvm._estimators.parameters import check_parameters
from fastsvm._storage.archive import read_archive
from fastsvm._storage.pickles import public
from fastsvm._storage.plain import read_parameters
from fastsvm._storage.schema import read_model


@public()
def load(path: str | os.PathLike[str]) -> SmoothedSVC | OnlineSmoothedSVC:
    """Read a model written by ``save``. A stream carries on exactly where it stopped.

    No code in the file is run. A damaged, foreign or newer file raises ValueError.

    Parameters
    ----------
    path : str or path
        A file from this or any earlier release.

    Returns
    -------
    SmoothedSVC or OnlineSmoothedSVC
    """
    with read_archive(path) as document:
        params, fitted = (read_parameters(document[key]) for key in ("params", "fitted_params"))
        model = read_model(document | {"fitted_params": fitted}, check_parameters)
        streaming = document["estimator"] == "online"
        estimator = OnlineSmoothedSVC(**params) if streaming else SmoothedSVC(**params)
        if not fitted.keys() == params.keys() == estimator.get_params(deep=False).keys():
            raise ValueError("its parameters are not those of its estimator")
        check_parameters(params, model.columns, streaming)
        estimator._publish(model)
    return estimator
