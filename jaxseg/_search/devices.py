"""Which devices this thread may compute on, given `jax.default_device` and the need for float64."""

import functools
import logging
import os
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

Result = TypeVar("Result")


class Hardware(NamedTuple):
    """The local devices in use.

    Attributes:
        host: The CPU devices. There are none if `JAX_PLATFORMS` leaves the CPU out.
        cards: The accelerators, if JAX's default device is one and has float64.
        platform: The platform of the cards, or else "cpu".
    """

    host: tuple[Any, ...]
    cards: tuple[Any, ...] = ()
    platform: str = "cpu"


def hardware() -> Hardware:
    platform, devices = _default()
    if platform == "cpu":
        return Hardware(devices)
    if _has_float64(devices[0]):
        return Hardware(_host(), devices, platform)
    if not _host():
        raise ValueError(
            f"jaxseg computes in float64, which the {platform} device lacks; "
            "add cpu to JAX_PLATFORMS"
        )
    return Hardware(_host())


def wanted_engine() -> str | None:
    wanted = os.environ.get("JAXSEG_ENGINE") or None
    if wanted not in (None, "jax", "native"):
        raise ValueError(f"JAXSEG_ENGINE must be 'jax' or 'native', not {wanted!r}")
    return wanted


def uses_cards(found: Hardware) -> bool:
    return bool(found.cards) and wanted_engine() != "native"


def uses_only_cards(found: Hardware) -> bool:
    return uses_cards(found) and (wanted_engine() == "jax" or not found.host)


def usable_default() -> Any:
    """Where the fits, tests and other work on one series run.

    They are long chains of small steps, each of which would be a launch on a card.
    """
    found = hardware()
    is_default = uses_only_cards(found) or _default()[0] == "cpu"
    return jax.default_device.value if is_default or not found.host else found.host[0]


def on_this_default(work: Callable[..., Result]) -> Callable[..., Result]:
    """`work`, for another thread. JAX keeps a default device for each thread."""
    chosen = jax.default_device.value

    def carried(*arguments: Any, **keywords: Any) -> Result:
        with jax.default_device(chosen):
            return work(*arguments, **keywords)

    return carried


def _default() -> tuple[str, tuple[Any, ...]]:
    """The default devices: a named device alone, or all the devices of a platform."""
    chosen = jax.default_device.value
    if chosen is None:
        return jax.default_backend(), tuple(jax.local_devices())
    devices = jax.local_devices(backend=chosen) if isinstance(chosen, str) else [chosen]
    return devices[0].platform, tuple(devices)


def _host() -> tuple[Any, ...]:
    try:
        return tuple(jax.local_devices(backend="cpu"))
    except RuntimeError:
        return ()


@functools.cache
def _has_float64(device: Any) -> bool:
    if device.platform in ("cpu", "gpu") or _adds_in_float64(device):
        return True
    # Logged, since a program that turns warnings into errors must still get its answer.
    logging.getLogger("jaxseg").warning(
        f"jaxseg: {device.device_kind} has no float64, so the CPU does the work. "
        "JAX_PLATFORMS=cpu silences this."
    )
    return False


def _adds_in_float64(device: Any) -> bool:
    """Whether a device has true float64. A pair of float32 lacks the digits and the range."""
    probe = np.array([1 + 2.0**-52, 1 / 3, 1e300])
    try:
        with jax.enable_x64(True):
            values = jax.device_put(probe, device)
            return np.array_equal(values + values, 2 * probe)
    except (RuntimeError, TypeError, ValueError):
        return False
