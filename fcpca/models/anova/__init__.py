"""Functional ANOVA with ARH(1) errors (Álvarez-Liébana and Ruiz-Medina)."""
