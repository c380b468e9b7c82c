// A square of two spots. Sides of cells follow S1 = K, S2 = K and S1 = S2, which are the kinks of
// best-of, worst-of and exchange options.
low = 20; K = 100; high = 500;

Point(1) = {low, low, 0, 12};   Point(2) = {K, low, 0, 14};   Point(3) = {high, low, 0, 70};
Point(4) = {low, K, 0, 14};     Point(5) = {K, K, 0, 6};      Point(6) = {high, K, 0, 50};
Point(7) = {low, high, 0, 70};  Point(8) = {K, high, 0, 50};  Point(9) = {high, high, 0, 70};

Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 6}; Line(4) = {6, 9};
Line(5) = {9, 8}; Line(6) = {8, 7}; Line(7) = {7, 4}; Line(8) = {4, 1};
Curve Loop(1) = {1:8};
Plane Surface(1) = {1};

Line(9) = {5, 1}; Line(10) = {5, 2}; Line(11) = {5, 4}; Line(12) = {5, 6}; Line(13) = {5, 8}; Line(14) = {5, 9};
Curve{9:14} In Surface{1};

Physical Surface("domain") = {1};
Physical Curve("s2-min") = {1, 2};
Physical Curve("s1-max") = {3, 4};
Physical Curve("s2-max") = {5, 6};
Physical Curve("s1-min") = {7, 8};
