"""What differs among the devices that compile a project: C++ standalone, GeNN and CUDA."""
