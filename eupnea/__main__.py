"""`python -m eupnea`."""

from eupnea.cli import main

main()
