"""Test equipment: runs the PTX that NVRTC produces on the CPU, under real CuPy."""
