// The plate-*.msh files are this script as Gmsh saves it: gmsh -2 plate.geo -format msh22|msh41 [-bin].
// Tags repeat across dimensions, groups overlap, and one group has no name.
Point(1) = {0, 0, 0, 2}; Point(2) = {4, 0, 0, 2}; Point(3) = {4, 2, 0, 2}; Point(4) = {0, 2, 0, 2};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Physical Surface("domain", 1) = {1};
Physical Surface("again", 2) = {1};
Physical Curve("bottom", 1) = {1};
Physical Curve("far side", 2) = {1, 2};
Physical Curve(7) = {4};
Physical Point("corner", 1) = {1};
