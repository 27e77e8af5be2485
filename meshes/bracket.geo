// The part of demos/own_mesh.py, in triangles: a clamped bracket with a bolt hole. Millimetres.
// gmsh -2 bracket.geo
DefineConstant[size = 0.4];
SetFactory("OpenCASCADE");

Rectangle(1) = {0, 0, 0, 60, 30};
Disk(2) = {60, 0, 0, 14};
Disk(3) = {12, 11, 0, 4};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};
Physical Surface("bracket") = {4};
Physical Curve("clamp") = Curve In BoundingBox{-0.1, -0.1, -0.1, 0.1, 30.1, 0.1};

Mesh.MeshSizeMin = size;
Mesh.MeshSizeMax = size;
