"""The batched route of `auto`: one variable is integrated exactly, and the rest by scrambled Sobol points.

Given the other variables, g falls or rises along that one, so the chance of failure is a value of its
distribution function. What is left is a smooth integral, and all the cases of a study share one kernel.
"""
