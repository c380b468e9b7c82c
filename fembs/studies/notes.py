"""The notes that say why a table's errors or orders may mislead."""

import math
from collections.abc import Mapping, Sequence

from ..errors import ConvergenceError, InputError
from ..nonfem.rbf import RadialBasis
from ..util.arrays import Array
from .diagnose import diagnose
from .level import MAX_NOISE, Outcome
from .norms import Split
from .setups import Setup

# These thresholds are all empirical.
_MIN_ORDER = 0.1
"""Below this order, an error has not fallen."""
_MIN_ORDER_WITH_OWN_FORMS = 0.5
"""Below this order, a user's form may be solving another equation than the closed form does."""
_NEARLY_SINGULAR = 1e13
"""Above this condition number, rounding can make the march unstable, and so cause an error of any size."""
_DOMINANT_FAR_SHARE = 0.75
"""If more of the squared L2 error than this lies far from the strike and the spots, there is a note."""
_MIN_FAR_SHARE, _MAX_ORDER_GAP = 0.1, 0.25
"""A smaller share, down to the first number, gets a note if it changes the order by the second."""
_FREE_BOUNDARY = "gamma jumps at the free boundary of early exercise, which no node follows"


def convergence_notes(
    setup: Setup, outcome: Outcome, order: float, refine: str, where: str, reference: str
) -> list[str]:
    """Return notes on what limits the last level. `order` is its order in L2, or NaN if it hit a floor."""
    notes = []
    if order < _MIN_ORDER:
        notes.append(f"l2 did not fall at {where}: {_cause_of_stall(setup, outcome, refine)}.")
    if order < _MIN_ORDER_WITH_OWN_FORMS and any(setup.forms.values()) and reference == "the closed form":
        notes.append(
            "The closed form solves the model's equation. If your form changes that, give reference=."
        )
    if outcome.free_boundary and refine == "p":
        notes.append("The free boundary of early exercise keeps the convergence in p slow and uneven.")
    return notes


def _cause_of_stall(setup: Setup, outcome: Outcome, refine: str) -> str:
    if isinstance(setup["space"], RadialBasis):
        # The matrices of the march do not show the condition of the kernel's interpolation.
        others = _FREE_BOUNDARY if outcome.free_boundary else "the nodes are too few"
        return f"either the kernel is ill-conditioned there, or {others}"
    try:
        same_steps = setup if setup.grid_steps else setup.changed(steps=outcome.sizes["steps"])
        condition = diagnose(same_steps.solve()).conditions["step"]
    except (InputError, ConvergenceError):
        condition = math.nan
    one_rounding_error = outcome.noise[0] / MAX_NOISE
    if condition > _NEARLY_SINGULAR or condition * one_rounding_error > outcome.errors[0]:
        return f"the method is ill-conditioned there, with a condition number of {condition:.0e}"
    if outcome.free_boundary and refine != "time":
        return _FREE_BOUNDARY
    return "the levels are too coarse for their order to show, or the solution is not smooth"


def far_field_notes(outcomes: Sequence[Outcome], columns: Mapping[str, Array], label: str = "") -> list[str]:
    """Return a note if spots far from the strike dominate the last level's L2 error, or its order."""
    last = outcomes[-1].split
    if last is None or not last.total or columns["floor"][-1] in ("rounding", "reference"):
        return []
    share = 1 - last.near / last.total
    order = columns["l2_order"][-1]
    near_order = _near_order(outcomes[-2].split if len(outcomes) > 1 else None, last, order)
    sets_order = share > _MIN_FAR_SHARE and abs(near_order - order) > _MAX_ORDER_GAP
    if share < _DOMINANT_FAR_SHARE and not sets_order:
        return []
    prefix = f"{label}: " if label else ""
    parts = {f"below S = {last.low:.4g}": last.below, f"above S = {last.high:.4g}": last.above}
    where = " or ".join(words for words, part in parts.items() if part >= 0.01 * max(parts.values()))
    rate = f", with order {near_order:.2f}" if math.isfinite(near_order) else ""
    return [
        f"{prefix}{share:.0%} of the squared l2 error on level {columns['level'][-1]} lies {where}, far from "
        f"the strike and the spots. Nearer in, l2 is {math.sqrt(last.near):.2e}{rate}."
    ]


def _near_order(before: Split | None, last: Split, order: float) -> float:
    """Return the order of the error near the strike, given that of the whole error."""
    if before is None or not before.near or not last.near or before.total == last.total:
        return math.nan
    return order * math.log(before.near / last.near) / math.log(before.total / last.total)
