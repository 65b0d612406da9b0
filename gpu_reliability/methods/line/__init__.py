"""Line sampling (Koutsourelakis et al., 2004), along the direction of every design point."""
