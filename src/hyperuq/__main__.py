from hyperuq.io.cli.commands import program

program()
