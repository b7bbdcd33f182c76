"""Speed, memory and accuracy at full size: `make bench`."""
