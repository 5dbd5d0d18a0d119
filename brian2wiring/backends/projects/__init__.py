"""What differs among the devices that compile a project: C++ standalone, brian2genn and brian2cuda."""
