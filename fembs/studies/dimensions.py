"""The geometry that belongs to a model."""

from ..pde.model import Model
from ..pde.posing import check_model
from .cells import Cells
from .geometry import Geometry
from .line import Line


def geometry_of(model: Model) -> Geometry:
    """Return the geometry for the number of the model's factors."""
    check_model(model)
    return Line() if model.factors == 1 else Cells()
