"""How much work goes into each phase of the multilevel scheme."""

from dataclasses import dataclass, replace

from parmesh.graph.refinement import Schedule

# With more parts than this, the boundary is so long that each sweep costs much more.
_MANY_PARTS = 128


@dataclass(frozen=True)
class Effort:
    """The work spent on the initial partition, and the schedules of refinement."""

    # The most initial partitions of each kind, and the most that they have parts between them.
    trials: int
    parts_tried: int
    # How many of the best trials of each kind a rank refines.
    finalists: int
    coarsest: Schedule
    middle: Schedule
    finest: Schedule

    def for_grids(self) -> "Effort":
        """The effort for a regular grid, whose slanting cuts only the coarse levels can flatten."""
        return replace(self, middle=Schedule(max(self.middle.sweeps, 48), 0.4, 0.15))

    def for_parts(self, parts: int) -> "Effort":
        """The effort with fewer sweeps for many parts, above all on the coarse levels."""
        share = min(_MANY_PARTS / parts, 1)

        def shortened(schedule: Schedule, factor: float) -> Schedule:
            return replace(schedule, sweeps=round(schedule.sweeps * max(factor, 0.1)))

        return replace(
            self,
            finalists=round(self.finalists * min(4 * share, 1)),
            coarsest=shortened(self.coarsest, share),
            middle=shortened(self.middle, share ** (1 / 3)),
            finest=shortened(self.finest, max(share**0.25, 0.5)),
        )


EFFORTS = {
    "normal": Effort(
        8, 512, 1, Schedule(40, 0.28, 0.08), Schedule(16, 0.25, 0.08), Schedule(80, 0.7, 0.2)
    ),
    "high": Effort(
        24, 1536, 3, Schedule(300, 0.35, 0.08), Schedule(200, 0.3, 0.08), Schedule(800, 0.75, 0.2)
    ),
}
