"""Design studies: series of solves, and what can be read from one."""
