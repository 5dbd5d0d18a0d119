"""The devices that turn a network into a program of its own: C++ standalone, GeNN and CUDA."""
