"""Settings for the group level."""

from pydantic import Field

from bids_eegfmri.settings.base import Section


class GroupSettings(Section):
    """Tests over participants."""

    permutations: int = Field(
        5000, ge=100, description="Random relabellings behind each corrected p value."
    )
    cluster_p: float = Field(
        0.001, gt=0, lt=0.5, description="The one-sided p at which voxels form a cluster."
    )
    alpha: float = Field(
        0.05, gt=0, lt=1, description="The family-wise error rate, for both signs together."
    )
