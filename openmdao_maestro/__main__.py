"""`python -m openmdao_maestro script.py` runs a script with MAESTRO as its optimizer."""

from openmdao_maestro.launcher import main

if __name__ == "__main__":
    main()
