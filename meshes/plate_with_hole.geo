// The conforming reference of demos/plate_with_hole.py: about 84,000 quadrilaterals. Metres.
// gmsh -2 -setnumber size 0.0005 plate_with_hole.geo
DefineConstant[size = 0.000173];
SetFactory("OpenCASCADE");

Rectangle(1) = {0, 0, 0, 0.05, 0.05};
Disk(2) = {0.025, 0.025, 0, 0.005};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Surface("plate") = {3};

// Splitting cells of twice the size leaves no triangle behind.
Mesh.MeshSizeMin = 2 * size;
Mesh.MeshSizeMax = 2 * size;
Mesh.Algorithm = 8;
Mesh.RecombineAll = 1;
Mesh.SubdivisionAlgorithm = 1;
