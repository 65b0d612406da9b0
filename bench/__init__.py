"""Benchmarks and checks too long for the test suite. Run each from the root: python -m bench.NAME"""
