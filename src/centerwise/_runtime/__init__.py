"""What every layer needs: compiled kernels, threads, progress, memory limits, safe writing."""
