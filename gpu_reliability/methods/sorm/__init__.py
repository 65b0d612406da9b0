"""SORM: corrects FORM for curvature."""
