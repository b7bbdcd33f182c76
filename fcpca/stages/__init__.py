"""What the analyses share, a file for each stage: mesh, seeds, sample, connect and maps."""
