"""Draw paraview.png from the surface that examples/paraview_files.py writes. Run it with pvpython."""

from paraview import simple

surface = simple.OpenDataFile("put-surface.vtu")
surface.UpdatePipeline()
near = simple.Clip(surface, Invert=1)
near.ClipType.Origin, near.ClipType.Normal = [160, 0, 0], [1, 0, 0]
warped = simple.WarpByScalar(near, Scalars=["POINTS", "value"])
stretch = [1, 100, 1]

view = simple.CreateRenderView(
    ViewSize=[900, 540], OrientationAxesVisibility=0, UseColorPaletteForBackground=0
)
view.Background, ink = [1, 1, 1], [0.15, 0.15, 0.15]
shown = simple.Show(warped, view, Scale=stretch, Ambient=0.35, Diffuse=0.75)
simple.ColorBy(shown, ("POINTS", "delta"))
colours = simple.GetColorTransferFunction("delta")
colours.ApplyPreset("Viridis (matplotlib)")
colours.RescaleTransferFunction(-1, 0)
shown.SetScalarBarVisibility(view, True)
bar = simple.GetScalarBar(colours, view)
bar.WindowLocation = "Upper Right Corner"
bar.TitleColor, bar.LabelColor, bar.RangeLabelFormat = ink, ink, "%g"

boundary = simple.Contour(warped, ContourBy=["POINTS", "exercise"], Isosurfaces=[0.5])
line = simple.Show(boundary, view, Scale=stretch, Position=[0, 0, 0.3], LineWidth=3)
line.ColorArrayName, line.DiffuseColor, line.AmbientColor = ["POINTS", ""], [1, 0.4, 0.2], [1, 0.4, 0.2]

axes = view.AxesGrid
axes.Visibility, axes.DataScale, axes.GridColor = 1, stretch, [0.6, 0.6, 0.6]
for axis, title in zip("XYZ", ["S", "t", "value  "], strict=True):
    for name, setting in {"Title": title, "TitleColor": ink, "LabelColor": ink, "TitleFontSize": 16}.items():
        setattr(axes, axis + name, setting)
axes.XAxisUseCustomLabels, axes.XAxisLabels = 1, [60, 80, 100, 120, 140]
axes.ZAxisUseCustomLabels, axes.ZAxisLabels = 1, [20, 40]
simple.Render(view)
view.CameraPosition, view.CameraFocalPoint, view.CameraViewUp = [235, -165, 135], [106, 50, 19], [0, 0, 1]
simple.SaveScreenshot("paraview.png", view)
