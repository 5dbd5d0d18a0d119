"""Small services that every package needs: units, seeds, files, memory, progress, kernels."""
