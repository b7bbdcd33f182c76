"""Continuous structural connectivity on two spheres (Consagra et al., sections 3–5)."""
