"""The geometry that belongs to a model."""

from typing import Any

from ..problem.plane_models import PlaneModel
from .geometry import Geometry
from .line import Line
from .plane import Plane


def geometry_of(model: Any) -> Geometry:
    """Return the line or the plane, by the number of the model's factors."""
    return Plane() if isinstance(model, PlaneModel) else Line()
