"""Smooth functional PCA (Arnone et al., section 3; Sangalli, section 8)."""
