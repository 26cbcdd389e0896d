"""`python -m segapp`."""

from segapp._cli import program

if __name__ == "__main__":
    program()
