"""The gpu-reliability command."""
