"""What scores say about people (Consagra et al., sections 4.3, 7.2 and S4.2)."""
