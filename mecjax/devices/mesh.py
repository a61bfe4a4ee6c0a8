"""Which devices do the work. A *mesh* lines them up to share rows."""

import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import jax
import numpy as np
from jax import Device
from jax.sharding import AxisType, Mesh

from mecjax.backends.platforms import OWN_AXIS
from mecjax.backends.startup import start_jax
from mecjax.defaults import is_accelerator
from mecjax.devices.memory import OutOfMemoryError, is_lack_of_memory
from mecjax.extras import install_hint
from mecjax.notes import log_warning


def mesh_of(device: str | None) -> Mesh:
    """Return all local devices of one kind: "cpu", "gpu", or by default a GPU if there is one.

    `jax.default_device` narrows the choice, unless it is of another kind than the one named.
    """
    failures = _failures_of_plugins()
    preferred = jax.default_device.value
    if isinstance(preferred, Device) and device in (None, preferred.platform):
        return mesh_from([preferred])
    if isinstance(preferred, str):
        device = device or preferred

    try:
        devices = jax.local_devices(backend=device)
    except RuntimeError as error:
        raise ValueError(_why_there_is_none(device, failures or str(error))) from None
    if device is None and failures and devices[0].platform == "cpu":
        _warn_once(f"a plug-in of JAX failed, so this runs on the CPU. JAX says: {failures}")
    if devices[0].platform == "tpu":  # our programs in float64 are untried there
        with suppress(RuntimeError):  # unless JAX_PLATFORMS asks for it, and leaves no CPU
            devices = jax.local_devices(backend="cpu")
    return mesh_from(devices)


_warn_once = cache(log_warning)


@cache
def _failures_of_plugins() -> str:
    """Start JAX's back ends, and return why plug-ins failed, which JAX would only log."""
    reasons = []

    def keep_the_reason(record: logging.LogRecord) -> bool:
        if "plugin configuration error" not in record.getMessage():
            return True
        reasons.append(str(record.exc_info[1]) if record.exc_info else record.getMessage())
        return False

    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(keep_the_reason)
    try:
        start_jax()
    except RuntimeError as error:  # JAX says this once, and goes on with the back ends that it has
        reasons.append(str(error))
    finally:
        logger.removeFilter(keep_the_reason)
    return " ".join(reasons)


def _why_there_is_none(device: str | None, reason: str) -> str:
    if has_accelerator_plugin():
        return f"a plug-in of JAX is installed, but gives no device. JAX says: {reason}"
    if device == "gpu":
        return f"a GPU was asked for, but JAX finds none. {install_hint('cuda')}"
    return f"JAX cannot start: {reason}"


def mesh_from(devices: Sequence[Device]) -> Mesh:
    """Line devices up to share rows."""
    return Mesh(np.array(devices), (OWN_AXIS,), axis_types=(AxisType.Auto,))


def describe(mesh: Mesh) -> str:
    """Name the devices, as in "2 x NVIDIA H100"."""
    kind = mesh.devices[0].device_kind
    return kind if mesh.size == 1 else f"{mesh.size} x {kind}"


def engine_note(mesh: Mesh) -> str:
    """Return what a command says when it runs on these devices."""
    return f"Running on JAX, on {describe(mesh)}."


def are_accelerators(mesh: Mesh) -> bool:
    """Say whether these devices are treated as GPUs are."""
    return is_accelerator(mesh.devices[0].platform)


@contextmanager
def working_on(mesh: Mesh) -> Iterator[None]:
    """Set the mesh and 64-bit types, for this thread and this block alone.

    If the devices' memory runs out within it, the error is an `OutOfMemoryError`.
    """
    try:
        with jax.enable_x64(True), jax.set_mesh(mesh):
            yield
    except (RuntimeError, ValueError) as error:
        if not is_lack_of_memory(error):
            raise
        remedy = ", or use `device='cpu'`" if are_accelerators(mesh) else ""
        raise OutOfMemoryError(
            f"this job does not fit into the free memory of {describe(mesh)}, even one row at a "
            f"time. Free some of it{remedy}."
        ) from None


# The name of the namespace package, and of the entry points, in which JAX finds plug-ins for GPUs.
_PLUGINS = "jax_plugins"


@cache
def has_accelerator_plugin() -> bool:
    """Look for an accelerator's plug-in where JAX would, without importing either."""
    from importlib import metadata

    if metadata.entry_points(group=_PLUGINS):
        return True
    # An uninstalled plug-in can leave its empty folder behind.
    folders = [Path(folder, _PLUGINS) for folder in sys.path]
    return any(os.path.isdir(folder) and any(folder.rglob("*.py")) for folder in folders)
