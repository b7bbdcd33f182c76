"""Regression with a differential penalty (Arnone et al., section 2; Sangalli, sections 3–6)."""
