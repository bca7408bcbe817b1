from hyperuq.cli import program

program()
