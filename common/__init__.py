"""What every layer needs: errors, checks, files, progress and the kernel compiler."""
