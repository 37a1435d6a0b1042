"""Special functions, small linear algebra, root finding and quadrature."""
