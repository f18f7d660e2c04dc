"""`Slowdown`: a stretch of a program that is slower than was asked."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Slowdown:
    """A stretch on which the tool keeps its path, but not its speed. It prints as a sentence.

    Attributes:
        leg: The leg on which the limit binds, counted from 0.
        start: When the stretch begins, in s.
        end: When it ends.
        share: The fraction of the leg's speed that the tool keeps: its least, if it has the full speed
            before and after, and otherwise what it has where the limit binds.
        limit: Which: "velocity", "envelope", "acceleration", "jerk", "torque", "tool speed" or "base speed".
        joint: The joint whose limit that is. The last two kinds have none.
    """

    leg: int
    start: float
    end: float
    share: float
    limit: str
    joint: str | None

    def __str__(self) -> str:
        owner = "" if self.joint is None else f" of joint {self.joint!r}"
        return (
            f"On leg {self.leg}, from {self.start:.2f} to {self.end:.2f} s, the {self.limit} limit{owner} "
            f"holds the tool to {self.share:.0%} of its speed."
        )
