"""The ways of steering, by the name that a profile gives them."""

from collections.abc import Mapping

from hil.config.steering import Steering
from hil.errors import InputError
from hil.files.spelling import suggest
from hil.radio.kits.bbox import BBox
from hil.radio.kits.phaser import Phaser
from hil.radio.kits.sivers import SiversKit
from hil.radio.steering.digital import DigitalWeights
from hil.radio.steering.external import ExternalArray, ExternalWeights
from hil.radio.steering.fixed import FixedBeam
from hil.radio.steering.gpio import GpioIndex
from hil.radio.steering.method import Method, Task
from hil.radio.steering.pulses import ResetAndStep

Methods = Mapping[str, type[Method]]

METHODS: Methods = {
    "gpio": GpioIndex,
    "pulses": ResetAndStep,
    "digital": DigitalWeights,
    "external": ExternalArray,
    "weights": ExternalWeights,
    "bbox": BBox,
    "sivers": SiversKit,
    "phaser": Phaser,
}


def make_method(settings: Steering, task: Task, methods: Methods = METHODS) -> Method:
    if FixedBeam.suits(settings, task):
        return FixedBeam(settings, task)
    kind = methods.get(settings.method)
    if kind is None:
        raise InputError(
            f"{task.key}.method `{settings.method}` is unknown. {suggest(settings.method, METHODS)}"
        )
    for key in settings.model_dump(exclude_defaults=True):
        if key != "method" and key not in kind.keys:
            raise InputError(f"{task.key}.{key} means nothing to method {settings.method}. Remove it.")
    return kind(settings, task)
