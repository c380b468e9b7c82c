// A quarter disc, for an option that is knocked out on the arc S1^2 + S2^2 = R^2. Sides of cells follow
// S1 + S2 = 2 K, which is the kink of a basket with weights 1/2.
K = 100; R = 250;

Point(1) = {0, 0, 0, 40};
Point(2) = {2 * K, 0, 0, 10};  Point(3) = {R, 0, 0, 8};
Point(4) = {0, R, 0, 8};       Point(5) = {0, 2 * K, 0, 10};

Line(1) = {1, 2}; Line(2) = {2, 3}; Circle(3) = {3, 1, 4}; Line(4) = {4, 5}; Line(5) = {5, 1};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};

Line(6) = {2, 5};
Curve{6} In Surface{1};

Physical Surface("domain") = {1};
Physical Curve("s2-min") = {1, 2};
Physical Curve("barrier") = {3};
Physical Curve("s1-min") = {4, 5};
