// A T-joint as it is drawn, in mm. The probe lies on the flange, at y = 0.
Point(1) = {-20, 0, 0};
Point(2) = {-20, -12, 0};
Point(3) = {-9, -12, 0};
Point(4) = {-4, -17, 0};
Point(5) = {-4, -22, 0};
Point(6) = {4, -22, 0};
Point(7) = {4, -17, 0};
Point(8) = {9, -12, 0};
Point(9) = {20, -12, 0};
Point(10) = {20, 0, 0};
For n In {1:10}
  Line(n) = {n, n % 10 + 1};
EndFor
