"""Polyhedra, Hessians and quadratic programs, dense or sparse."""
