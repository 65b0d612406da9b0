"""Checks an installation on the hardware that it will run on."""
