"""The facts of a study, from which every verdict, warning and sentence on trust is made."""

from __future__ import annotations

from dataclasses import dataclass, replace

EXPLORED = 0.9  # Least share of the planes at Pf's distance that a checked study has crossed.


@dataclass(frozen=True)
class StudyRecord:
    """Codes and numbers on how a sample was drawn and checked. The default is "not checked"."""

    method: str = ""  # "surrogate", a Method of the samplers, or empty for plain points.
    evaluations: int = 0  # True evaluations that a study held.
    fitted: int = 0  # Those that its surrogate was fitted to.
    calls: int | None = None  # New model calls of a study: 0 for a raw run, None for other sources.
    explored: float = 0.0  # Share of the planes as likely as failure that hold an evaluation.
    unexplained: int = 0  # True failures that lie in no mode of the answer.
    is_smooth: bool = False  # One smooth surrogate predicts every output.
    is_partial: bool = False  # The sample is of one failure mode among several.
    misclassified: float | None = None  # Share of Pf that a surrogate may put on the wrong side.
    output_error: float = 0.0  # Its error on the output, over the output's spread in failure.
    correction: float = 1.0  # Factor by which weighted true points corrected its Pf.
    doubts: tuple[str, ...] = ()  # Codes of warnings.
    stop: str = ""  # Code of what ended the study.

    @property
    def is_checked(self) -> bool:
        """Whether the evaluations would have met another mode as likely as the known ones."""
        return self.explored >= EXPLORED

    @property
    def has_converged(self) -> bool:
        return self.stop == "converged" and self.method == "surrogate" and not self.doubts

    def with_doubts(self, *codes: str) -> StudyRecord:
        return replace(self, doubts=tuple(dict.fromkeys([*self.doubts, *codes])))
