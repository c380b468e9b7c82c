"""`solve` for an Asian option: from the user's arguments to a solution."""

from ..contracts.option import Option
from ..errors import InputError
from ..fem.cells.space import CellElements
from ..pde.line_space import LineSpace
from ..pde.model import Model
from ..pde.posing import pose
from ..pde.system import Space
from ..stepping.averaging import AveragingContract
from ..stepping.boundary import Boundary, Neumann, ZeroGamma, conditions_for
from ..stepping.interval_layer import IntervalLayer
from ..stepping.settings import MarchSettings
from .defaults import solve_with_defaults
from .interval_setup import given_ends, layer_equations, pose_between
from .marching import Choices, march_contract
from .methods import line_space
from .solution import Solution


def solve_asian(option: Option, model: Model, choices: Choices, started: float) -> Solution:
    """Check the user's choices, and solve the Asian's equation in one dimension."""
    # This refuses a model that has no reduction to one dimension, before any other check can mislead.
    pose(option, model)
    if isinstance(choices.space, CellElements):
        raise InputError("an Asian is solved in one dimension; use FiniteElements")
    if choices.source is not None:
        raise InputError("an Asian cannot take a source, which would not scale with the spot; leave it out")
    spots = model.read_states([] if choices.spot is None else choices.spot)[0]
    space = line_space(choices.space)
    ends = given_ends(choices.domain, space, model)
    problem = pose_between(option, model, spots, ends)
    march = choices.march
    if problem.schedule.fixings is None:
        _check_ends(choices.boundary)
        # The averaging term grows like 1/τ towards expiry.
        march = {**march, "time_grid": "graded"} if march["time_grid"] is None else march
    settings = MarchSettings.read(problem.maturity, problem.schedule.american_from, **march)
    (equation,) = layer_equations(problem, choices.coordinates, ends, spots, None)
    if isinstance(space, LineSpace):
        settings.check_storage(space.cell_count(equation) * space.unknowns_per_cell)

    def run(space: Space, settings: MarchSettings) -> Solution:
        layer = IntervalLayer(equation, space.discretise(equation), boundary=choices.boundary)
        if layer.space.has_own_forms:
            raise InputError(
                "an Asian cannot take forms of your own, for which its reduction to one dimension need not "
                "hold; leave operator and mass out"
            )
        contract = AveragingContract([layer])
        return Solution(contract, march_contract(contract, settings, started))

    return solve_with_defaults(run, space, settings, equation, spots)


def _check_ends(boundary: Boundary) -> None:
    if any(isinstance(each, Neumann | ZeroGamma) for each in conditions_for(boundary).values()):
        raise InputError(
            "a continuous average carries the price in from both ends, so their values have to be given; "
            "use boundary='dirichlet', or leave it out"
        )
