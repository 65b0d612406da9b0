"""Subset simulation (Au and Beck, 2001), with adaptive conditional sampling (Papaioannou et al., 2015)."""
