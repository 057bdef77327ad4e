"""Finding the same wave in everyone's peaks, where no component was named."""

import numpy as np
import pandas as pd

LEAST_REACH_MS = 25.0
REACH = 0.2  # of the latency, since late waves vary more between people


def common_waves(peaks: pd.DataFrame) -> dict[str, float]:
    """Name the waves that at least half of the participants show, such as P102, with their latency.

    ``peaks`` has ``participant_id``, ``latency_ms`` and ``amplitude_uv``. The wave that most people
    share is taken first, and of equals the largest.
    """
    waves, everyone = {}, peaks["participant_id"].nunique()
    for letter, left in peaks.groupby(np.where(peaks["amplitude_uv"] > 0, "P", "N")):
        while len(left):
            around = [
                left[_near(left["latency_ms"], at)] for at in left["latency_ms"].round().unique()
            ]
            best = max(
                around, key=lambda p: (p["participant_id"].nunique(), p["amplitude_uv"].abs().sum())
            )
            if 2 * best["participant_id"].nunique() < everyone:
                break
            latency_ms = float(best["latency_ms"].median())
            waves[f"{letter}{latency_ms:.0f}"] = latency_ms
            left = left.drop(best.index)
    return waves


def renamed(peaks: pd.DataFrame, waves: dict[str, float], suffix: str = "") -> pd.DataFrame:
    """Keep each condition's largest peak near each wave, under the wave's name."""
    latency, amplitude = peaks[f"latency{suffix}_ms"], peaks[f"amplitude{suffix}_uv"]
    parts = [
        peaks[_near(latency, at_ms) & ((amplitude > 0) == name.startswith("P"))]
        .sort_values(amplitude.name, key=abs)
        .drop_duplicates("condition", keep="last")
        .assign(component=name)
        for name, at_ms in sorted(waves.items(), key=lambda wave: wave[1])
    ]
    return pd.concat(parts) if parts else peaks[:0]


def _near(latencies_ms: pd.Series, at_ms: float) -> pd.Series:
    return (latencies_ms - at_ms).abs() <= max(LEAST_REACH_MS, REACH * abs(at_ms))
