"""What every part needs: compiled kernels, limits of the machine, and safe files."""
