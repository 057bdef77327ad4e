"""The BOLD branch: motion, anatomy, registration, confounds, the GLM and its thresholds."""

from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from bids_eegfmri.fmri.susceptibility import SignalLoss

__all__ = ["signal_loss"]


def signal_loss(
    with_electrode: Any, without: Any, *, axis: Literal["x", "y", "z"] = "y"
) -> "SignalLoss":
    """Measure the depth of the signal loss under an electrode (Negishi et al. 2008).

    Parameters
    ----------
    with_electrode, without
        One volume each of a water phantom that was not moved, as nibabel images or paths.
    axis
        The world axis that points from the electrode into the phantom. The lines that are
        searched run along the voxel axis nearest to it.

    Returns
    -------
    ``depth_mm``, the distance between the two images' half-intensity points on the worst line,
    and ``surface_mm``, where that line enters the phantom.
    """
    # Here, so that importing the package does not load nibabel.
    from bids_eegfmri.fmri.susceptibility import measure

    return measure(with_electrode, without, axis)
