"""Where the time of an alignment goes."""

from collections.abc import Iterator

import numpy as np

from hil.report import style
from hil.report.curves import plain_log_ticks
from hil.report.maps import thinned
from hil.report.style import Plot
from hil.store.reader import RunStore
from hil.store.records import STAGES

_SHORTEST_MS = 1e-3


def latency(store: RunStore) -> Iterator[Plot]:
    columns = [f"{stage}_ms" for stage in STAGES]
    stages, sampled = thinned(store, ", ".join(columns), " AND ".join(f"{name} NOT NULL" for name in columns))
    if not stages.size:
        return
    times = np.maximum(np.vstack([stages, stages.sum(axis=0)]), _SHORTEST_MS)
    least, lower, median, upper, most = np.percentile(times, [1, 25, 50, 75, 99], axis=1)
    figure, (ax,) = style.panels(1, height_in=2.1)
    places = np.arange(len(times))
    ax.hlines(places, least, most, color="black", linewidth=0.7, label="1st to 99th percentile")
    ax.hlines(places, lower, upper, color=style.BLUE, linewidth=6, label="middle half")
    ax.plot(median, places, "|", color="black", markersize=10, markeredgewidth=1, label="median")
    ax.set_yticks(places, [*STAGES, "all stages"])
    ax.set(xscale="log", xlabel="Time (ms)", ylim=(len(times) - 0.5, -0.5))
    ax.set_xlim(10 ** np.floor(np.log10(least.min())) / 1.2, most.max() * 1.5)
    plain_log_ticks(ax, "x")
    style.legend_below(figure, [ax])
    yield Plot("latency", f"Latency of an alignment, by stage.{sampled}", figure)
