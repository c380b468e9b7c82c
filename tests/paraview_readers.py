"""Reading exported files back, with meshio and with VTK."""

import os
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest


def written(solution, path, **options):
    solution.write(path, **options)
    return read(path)


def read(path):
    mesh = meshio.read(path)
    return {"S": mesh.points[:, 0], "y": mesh.points[:, 1], **mesh.point_data}


def frames(path):
    entries = ElementTree.parse(path).iter("DataSet")
    return {float(each.get("timestep")): read(path.parent / each.get("file")) for each in entries}


def vtk_probe(path, points):
    """The arrays that VTK reads from a file and interpolates at the points."""
    if not os.environ.get("CI"):
        pytest.importorskip("vtkmodules")
    from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkFiltersCore, vtkIOLegacy, vtkIOXML
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy

    xml = path.suffix == ".vtu"
    reader = vtkIOXML.vtkXMLUnstructuredGridReader() if xml else vtkIOLegacy.vtkUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    assert not xml or reader.GetOutput().GetPointData().GetScalars().GetName() == "value"
    places, cloud = vtkCommonCore.vtkPoints(), vtkCommonDataModel.vtkPolyData()
    places.SetData(numpy_to_vtk(np.pad(np.array(points, float), [(0, 0), (0, 1)]), deep=True))
    cloud.SetPoints(places)
    probe = vtkFiltersCore.vtkProbeFilter()
    probe.SetInputData(cloud)
    probe.SetSourceData(reader.GetOutput())
    probe.SetComputeTolerance(False)
    probe.SetTolerance(1e-9)
    probe.Update()
    data = probe.GetOutput().GetPointData()
    return {data.GetArrayName(k): vtk_to_numpy(data.GetArray(k)) for k in range(data.GetNumberOfArrays())}
