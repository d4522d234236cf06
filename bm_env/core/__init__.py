"""What every layer needs: errors, limits, settings, kernels and files."""
