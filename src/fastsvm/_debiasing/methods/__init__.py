"""The ways from a fit to intervals. Nothing outside this folder asks which one is in use."""

from fastsvm._debiasing.methods.corrected import Corrected
from fastsvm._debiasing.methods.protocol import Method
from fastsvm._debiasing.methods.published import Published
from fastsvm._fitting.problem import Settings

METHODS: dict[str, Method] = {"corrected": Corrected(), "published": Published()}


def method_of(settings: Settings) -> Method:
    return METHODS[settings.method]
