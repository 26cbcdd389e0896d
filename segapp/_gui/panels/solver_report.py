"""What the solver's panel says of a solve, in words."""

import math
from dataclasses import dataclass

from segapp._model.settings import SolveSettings
from segapp._session.solve.trace import Step, Trace
from segapp._session.solve.worker import Solution

_STAGES = {"constrained": "to meet the constraints", "full size": "to refine at full size"}
_STATUSES = {"limit": "Did not settle; its best iterate is kept,"}


@dataclass(frozen=True)
class Run:
    """What is kept of a finished solve, to compare the next with."""

    frames_curve: list[Step]  # The trace's own list, by which the run is known.
    curve: list[Step]
    settings: SolveSettings
    seconds: float
    costs_key: object


def whole_curve(trace: Trace, solution: Solution | None) -> list[Step]:
    """The frames' figures and then the answer's, which a finish or a clean-up may have changed."""
    curve = trace.curve[:]
    if solution:
        last = curve[-1] if curve else Step(0, 0.0, 0.0, 0.0, "")
        curve.append(last._replace(energy=solution.energy, bound=solution.bound))
    return curve


def progress(step: Step) -> list[str]:
    """The lines for one iterate."""
    return [f"Iteration {step.iteration}, {100 * step.fractional:.3g} % fractional", _figures(step)]


def outcome(solution: Solution, curve: list[Step], settings: SolveSettings) -> list[str]:
    """The lines for a finished solve."""
    status = _STATUSES.get(solution.status, solution.status.capitalize())
    lines = [f"{status} in {solution.seconds:.2f} s", _figures(curve[-1])]
    if settings.form != "flow" and (gap := solution.gap):
        share = f"{100 * gap.share:,.2f} %"
        text = f"{share} above the proven minimum"
        if not gap.is_exact:
            text = f"at most {share} above the minimum"
        lines.append(f"Gap{' before the clean-up' * bool(solution.cleaned)}: {text}")
    if solution.cleaned:
        lines.append(
            f"The last step is the clean-up. It dropped {solution.cleaned:,.0f} px that no mark "
            "reaches, which the relaxed solution still shows."
        )
    if solution.local:
        lines.append(_correction(*solution.local))
    if stages := dict.fromkeys(_STAGES[step.stage] for step in curve if step.stage in _STAGES):
        lines.append(f"The costs changed at the dotted line, {' and '.join(stages)}.")
    if settings.mode == "gmm" and settings.prior:
        lines.append("The object model is not used with the paper's costs.")
    return lines


def comparison(before: Run | None, same_costs: bool) -> list[str]:
    """The line for the run before, if there was one."""
    if before is None:
        return []
    if not same_costs:
        return ["The run before had other costs, so its energy does not compare."]
    settings = f"{before.settings.form.capitalize()}, p = {before.settings.p:g}"
    return [f"Before ({settings}): {before.curve[-1].energy:,.1f} in {before.seconds:.2f} s"]


def _figures(step: Step) -> str:
    parts = (("Energy", step.energy), ("bound", step.bound))
    return ", ".join(f"{name} {value:,.1f}" for name, value in parts if math.isfinite(value))


def _correction(left: int, top: int, right: int, bottom: int) -> str:
    if right == left or bottom == top:
        return "The mask already agreed with that mark, so this local solve changed nothing."
    return (
        f"A local correction, within {right - left} × {bottom - top} px; "
        "the energy is the whole image's."
    )
